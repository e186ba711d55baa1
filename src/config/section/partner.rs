//! `[[partner]]`

use crate::config::error::Result;
use crate::config::input::Node;
use crate::config::keys::{Keys, key};
use crate::config::output::table;
use crate::config::value::{boolean, uri};
use crate::directory::Partner;

pub(super) const KEYS: Keys<Partner> = Keys {
    scope: "partner",
    rows: &[
        key!(psi, uri::service),
        key!(contact, uri::next_hop),
        key!(groups, |node: &Node| node.list(uri::group_id)),
        key!(invites_directly, boolean),
    ],
};

pub(super) fn read(node: &Node) -> Result<Partner> {
    let psi = KEYS.required(node, "psi", uri::service)?;
    let mut partner = Partner { psi, contact: None, groups: Vec::new(), invites_directly: false };
    KEYS.apply(&mut partner, node)?;
    Ok(partner)
}

pub(super) fn write(partner: &Partner) -> String {
    table("[[partner]]", KEYS.values(partner))
}
