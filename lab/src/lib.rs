//! Private network namespaces and links, for the demo, the rig and the tests.
