//! The sections. Each file has one section's keys, its defaults, and the rules between its keys.
//!
//! A new key takes a field, its default and a row in its section's `KEYS`. A new section takes a
//! file like `limits.rs`, a field in `Config`, and a line in [`ROOT`] and in [`defaults`].

mod constituent;
mod controlling;
mod floor;
mod gms;
pub(super) mod group;
mod http;
mod iwf;
mod limits;
mod media;
mod member;
mod participating;
mod partner;
mod roster;
mod sip;
mod state;
mod tls;
mod user;

use std::sync::Arc;

use super::Config;
use super::error::{ConfigError, Place, Result, each};
use super::input::Node;
use super::input::group_document::Document;
use super::keys::{Key, Keys};
use super::output::table;
use crate::mcptt::identity::{GroupId, UserId};

/// The row for a section whose module, field and name are the same word.
macro_rules! section {
    ($name:ident) => {
        Key {
            name: stringify!($name),
            read: |config, node| $name::KEYS.apply(&mut config.$name, node),
            write: |config| {
                Some(table(concat!("[", stringify!($name), "]"), $name::KEYS.values(&config.$name)))
            },
        }
    };
}

/// The same for a section that is off when it is absent.
macro_rules! optional_section {
    ($name:ident) => {
        Key {
            name: stringify!($name),
            read: |config, node| {
                $name::KEYS.apply(config.$name.get_or_insert_with($name::defaults), node)
            },
            write: |config| {
                Some(table(
                    concat!("[", stringify!($name), "]"),
                    $name::KEYS.values(config.$name.as_ref()?),
                ))
            },
        }
    };
}

/// The top level of a file. Users and groups add up where the others override, so [`roster`] reads
/// them from all layers at once.
const ROOT: Keys<Config> = Keys {
    scope: "",
    rows: &[
        section!(sip),
        optional_section!(tls),
        section!(controlling),
        optional_section!(participating),
        section!(media),
        section!(floor),
        section!(limits),
        optional_section!(http),
        optional_section!(state),
        optional_section!(gms),
        optional_section!(iwf),
        Key {
            name: "partner",
            read: |_, _| Ok(()),
            write: |config| paragraphs(config.directory.partners().iter().map(partner::write)),
        },
        Key {
            name: "user",
            read: |_, _| Ok(()),
            write: |config| paragraphs(config.directory.users().iter().map(user::write)),
        },
        Key {
            name: "group",
            read: |_, _| Ok(()),
            write: |config| paragraphs(config.directory.groups().iter().map(|it| group::write(it))),
        },
    ],
};

fn defaults() -> Result<Config> {
    Ok(Config {
        sip: sip::defaults(),
        tls: None,
        controlling: controlling::defaults()?,
        participating: None,
        media: media::defaults(),
        floor: floor::defaults(),
        limits: limits::defaults(),
        http: None,
        state: None,
        gms: None,
        iwf: None,
        directory: Arc::default(),
        paths: None,
        listen_places: Vec::new(),
        tls_places: Vec::new(),
        ignored: Vec::new(),
    })
}

/// Applies the layers to the defaults in order, and checks the outcome. For a reload, the documents
/// are read by the settings that are `running`.
pub(super) fn resolve(
    layers: &[Node],
    documents: &[Document],
    running: Option<&Config>,
) -> Result<Config> {
    let mut config = defaults()?;
    let mut roster = roster::Roster::default();
    let tables =
        each(layers.iter().flat_map(|layer| [ROOT.apply(&mut config, layer), roster.add(layer)]));
    let affiliated = running.unwrap_or(&config).controlling.document_members_affiliated;
    each([tables, each(documents.iter().map(|it| roster.add_document(it, affiliated)))])?;

    // Rules between keys come second: after a refused value they would judge a default instead.
    let origins = Origins(layers);
    each([
        sip::check(&config.sip, &origins),
        config.tls.as_ref().map_or(Ok(()), |tls| tls::check(tls, &origins)),
        controlling::complete(&mut config.controlling, &config.sip, &origins),
        config.http.as_ref().map_or(Ok(()), |http| http::check(http, &origins)),
        config.gms.as_ref().map_or(Ok(()), |gms| gms::check(gms, &origins)),
        iwf::complete(&mut config, &origins),
        roster.check(&config),
    ])?;
    if let Some(listen) = origins.node("sip.listen") {
        config.listen_places = listen.list(|address| Ok(address.place.clone()))?;
    }
    for key in tls::KEYS.names().map(|name| format!("tls.{name}")) {
        config.tls_places.extend(origins.node(&key).map(|node| (key, node.place.clone())));
    }
    roster.move_into(&mut config);
    participating::complete(&mut config, &origins)?;
    each_psi_names_one_thing(&config, &origins).map(|()| config)
}

/// A request picks its role by the PSI that it is sent to.
fn each_psi_names_one_thing(config: &Config, origins: &Origins<'_>) -> Result<()> {
    let Config { controlling, participating, iwf, directory, .. } = config;
    let psis = [
        ("controlling.psi", Some(&controlling.psi)),
        ("controlling.non_controlling_psi", Some(&controlling.non_controlling_psi)),
        ("participating.psi", participating.as_ref().and_then(|it| it.psi.as_ref())),
        ("iwf.psi", iwf.as_ref().and_then(|it| it.psi.as_ref())),
    ];
    let psis: Vec<_> = psis.into_iter().filter_map(|(key, psi)| Some((key, psi?))).collect();
    each(psis.iter().enumerate().map(|(at, &(key, psi))| {
        if let Some(&(other, _)) = psis[..at].iter().find(|(_, other)| *other == psi) {
            return Err(
                origins.conflict([key, other], &format!("{key} and {other} are both {psi}"))
            );
        }
        let is_taken = directory.group(&GroupId(psi.clone())).is_some()
            || directory.user(&UserId(psi.clone())).is_some()
            || directory.partners().iter().any(|partner| partner.psi == *psi);
        let message = || format!("{psi} is also a group, a user or a partner; set another PSI");
        if is_taken { Err(origins.place(key).error(message()).under(key)) } else { Ok(()) }
    }))
}

pub(super) fn write(config: &Config) -> String {
    paragraphs(ROOT.values(config).map(|(_, section)| section)).unwrap_or_default()
}

fn paragraphs(tables: impl Iterator<Item = String>) -> Option<String> {
    tables.reduce(|text, table| text + "\n" + &table)
}

/// Tells which layer had the last word on a key, given as a dotted path.
struct Origins<'a>(&'a [Node]);

impl Origins<'_> {
    fn node(&self, path: &str) -> Option<&Node> {
        self.0.iter().rev().find_map(|layer| path.split('.').try_fold(layer, Node::get))
    }

    fn place(&self, path: &str) -> &Place {
        self.node(path).map_or(&Place::Default, |node| &node.place)
    }

    /// An error about two keys that disagree. It stands at one that was set, and names the other.
    fn conflict(&self, mut keys: [&str; 2], message: &str) -> ConfigError {
        keys.sort_by_key(|key| self.node(key).is_none());
        let [key, other] = keys;
        let message = format!("{message} ({other} comes from {})", self.place(other));
        self.place(key).error(message).under(key)
    }
}

/// The name of every key in every table.
#[cfg(test)]
pub(super) fn key_names() -> impl Iterator<Item = &'static str> {
    (sip::KEYS.names())
        .chain(tls::KEYS.names())
        .chain(controlling::KEYS.names())
        .chain(controlling::PRIORITY_KEYS.names())
        .chain(participating::KEYS.names())
        .chain(media::KEYS.names())
        .chain(floor::KEYS.names())
        .chain(limits::KEYS.names())
        .chain(http::KEYS.names())
        .chain(state::KEYS.names())
        .chain(gms::KEYS.names())
        .chain(iwf::KEYS.names())
        .chain(partner::KEYS.names())
        .chain(user::KEYS.names())
        .chain(group::KEYS.names())
        .chain(constituent::KEYS.names())
        .chain(member::KEYS.names())
}
