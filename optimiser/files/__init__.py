"""One reader for each form of file that people supply, and the writers that go with them."""
