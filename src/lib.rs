//! A mission-critical push-to-talk (MCPTT) server: the controlling, non-controlling and participating
//! functions of 3GPP TS 24.379, and an IWF.
//!
//! Most people run the `mcpttd` command. This library is for those who want the server inside a
//! program or a test of their own. It offers three things: a [`Config`], a [`Server`], and the
//! [`floor::FloorControl`] trait for a media plane.
//!
//! ```
//! use mcpttd::{Config, Server};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let config = Config::from_toml(r#"
//!     [sip]
//!     listen = "127.0.0.1:0"
//!
//!     [[user]]
//!     id = "sip:bob@example.org"
//!     contact = "sip:bob@127.0.0.1:5072"
//!
//!     [[group]]
//!     id = "sip:rescue@example.org"
//!     members = ["sip:alice@example.org", "sip:bob@example.org"]
//! "#)?;
//!
//! let server = Server::start(config).await?;
//! assert_ne!(server.sip_addresses()[0].port(), 0);
//!
//! // Sends BYE to everyone who is in a call.
//! server.shutdown().await;
//! # Ok(())
//! # }
//! ```
//!
//! The server logs through [`tracing`], and installs no subscriber itself.

mod admin;
mod cli;
mod client;
mod config;
mod controlling;
mod daemon;
mod directory;
pub mod floor;
#[cfg(any(test, feature = "internals"))]
#[doc(hidden)]
pub mod fuzz;
mod iwf;
mod mcptt;
mod media;
mod observe;
mod participating;
mod role;
mod server;
mod sip;
mod store;
mod transport;
mod xcap;

/// The entry point of the binary. It is no part of the library's API.
#[doc(hidden)]
pub use crate::cli::main;
pub use crate::config::{Config, ConfigError};
pub use crate::daemon::{Server, StartError};
