"""The default model beside kriging on real networks, and the page that reports it."""
