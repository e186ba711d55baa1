//! Group documents from a group management server, by XCAP (TS 24.481 6.3.3, RFC 4825).
//!
//! The [`Cache`] decides, without I/O, what is fetched and when. The [`Client`] fetches it.

mod cache;
mod client;

use std::sync::Arc;

pub(crate) use self::cache::{Cache, Settled};
pub(crate) use self::client::Client;
use crate::directory::Group;
use crate::mcptt::identity::GroupId;

/// One GET. It must end in an [`Answer`].
#[derive(Debug, Clone)]
pub(crate) struct Fetch {
    pub group: GroupId,
    /// The entity tag of the copy that we hold.
    pub etag: Option<Vec<u8>>,
}

#[derive(Debug)]
pub(crate) enum Answer {
    Document { group: Arc<Group>, etag: Option<Vec<u8>>, warnings: Vec<String> },
    NotModified,
    NotFound,
    Failed(String),
}
