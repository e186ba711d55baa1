//! The vocabulary of MCPTT: identities, feature tags, warnings and message bodies.

pub(crate) mod amr;
pub(crate) mod conference;
pub(crate) mod identity;
pub(crate) mod info;
pub(crate) mod poc_settings;
pub(crate) mod presence;
pub(crate) mod regroup;
pub(crate) mod resource_list;
pub(crate) mod sdp;
pub(crate) mod tags;
pub(crate) mod user_presence;
pub(crate) mod warning;
pub(crate) mod xml;

/// The location body of an alert (TS 24.379 F.3). We pass it on unread.
pub(crate) const LOCATION: &str = "application/vnd.3gpp.mcptt-location-info+xml";
