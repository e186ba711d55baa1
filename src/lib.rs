//! An MCPTT server.

mod config;
mod directory;
pub mod floor;
mod mcptt;
mod sip;

pub use crate::config::{Config, ConfigError};
