"""Running verbs: on tables, in one call or as jobs, and on files, frames and other servers through a workspace."""
