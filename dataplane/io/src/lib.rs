//! Frames in and out through AF_XDP, io_uring or plain sockets.
