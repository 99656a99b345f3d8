"""The second stage for streams: free courses along the channels, and the choice between them and the mapped shape."""
