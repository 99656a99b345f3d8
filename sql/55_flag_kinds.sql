CREATE OR REPLACE VIEW snakes.flag_kinds (code, cause, action) AS VALUES
    ('new_crossing',
     'The line crosses another one that it did not cross before.',
     'Check which of the two is on its object, and correct the other.'),
    ('self_crossing',
     'The line crosses itself where it did not before.',
     'Remove the loop.'),
    ('seam',
     'Two blocks of the run put this junction in different places. The value is their distance in metres.',
     'Check the junction, or run again on an area around it.'),
    ('concurrent_edit',
     'A line of this junction could not be written, so the junction stayed. The value is the move it missed, in metres.',
     'Run again on an area around it.');
COMMENT ON VIEW snakes.flag_kinds IS 'What each code in qa_flags and snakes.flags means, and what to do about it.';
