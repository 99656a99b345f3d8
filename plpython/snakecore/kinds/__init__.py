"""What is particular to roads and to streams: their evidence, their costs and their own doubts."""
