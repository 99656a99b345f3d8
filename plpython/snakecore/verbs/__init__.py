"""One package for each verb. Each turns a block of features into outcomes, with arrays in and arrays out."""
