//! The supervisor, the control plane process and the control socket.
