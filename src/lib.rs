//! An MCPTT server.

mod config;
mod directory;
mod mcptt;
mod sip;
