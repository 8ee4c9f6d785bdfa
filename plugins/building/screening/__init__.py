"""A building study from a short description: what `pbee new building` writes when it is given one."""
