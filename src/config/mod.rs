//! From files and environment variables to validated settings and a directory.
//!
//! [`input`] turns each file and each variable into a layer: a tree whose nodes know where they
//! were written. [`section`] applies the layers in order, through one table of keys per section.
//! Each row of such a table names the reader in [`value`] that the key takes.

mod allocator;
mod error;
#[cfg(any(test, feature = "internals"))]
pub(crate) mod fuzz;
mod input;
mod keys;
mod output;
mod section;
pub(crate) mod settings;
#[cfg(test)]
mod tests;
mod value;
mod warnings;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::sync::Arc;

pub use self::error::ConfigError;
use self::error::{Place, all};
use self::input::{Node, document, environment, files, group_document};
use self::settings::{Controlling, Floor, Gms, Http, Iwf, Limits, Media, Sip, State, Tls};
use crate::directory::{Directory, Group};
use crate::mcptt::identity::GroupId;

/// The annotated example: the name and the text of each file.
pub(crate) const EXAMPLE: &[(&str, &str)] = &[
    ("mcpttd.toml", include_str!("../../config/mcpttd.toml")),
    ("groups.toml", include_str!("../../config/groups.toml")),
];

/// A complete and validated configuration: the server's settings, its users and its groups.
///
/// Clones share the users and groups, so they are cheap.
#[derive(Debug, Clone)]
pub struct Config {
    pub(crate) sip: Sip,
    pub(crate) tls: Option<Tls>,
    pub(crate) controlling: Controlling,
    pub(crate) participating: Option<crate::participating::Settings>,
    pub(crate) media: Media,
    pub(crate) floor: Floor,
    pub(crate) limits: Limits,
    pub(crate) http: Option<Http>,
    pub(crate) state: Option<State>,
    pub(crate) gms: Option<Gms>,
    pub(crate) iwf: Option<Iwf>,
    pub(crate) directory: Arc<Directory>,
    /// What it was loaded from. `None` if that was a text.
    paths: Option<Vec<PathBuf>>,
    /// Where each of `sip.listen` was set. Empty for the default.
    listen_places: Vec<Place>,
    /// Where each key of `[tls]` was set, for what goes wrong with its sockets and files.
    tls_places: Vec<(String, Place)>,
    /// One sentence for each setting or file that has no effect.
    ignored: Vec<String>,
}

impl Config {
    /// Reads TOML files, XML group documents and folders of them in order, then the `MCPTTD__*`
    /// environment variables. Later ones override earlier ones, key by key. No path means the
    /// built-in example.
    ///
    /// # Errors
    ///
    /// If a path cannot be read, or anything in the files or variables is unknown, invalid or
    /// ambiguous.
    pub fn load(paths: &[impl AsRef<Path>]) -> Result<Self, ConfigError> {
        Self::load_with(paths, std::env::vars_os(), None)
    }

    /// Reads one TOML text. The environment plays no part.
    ///
    /// ```
    /// let error = mcpttd::Config::from_toml("[sip]\nstrict = 1").unwrap_err();
    /// assert_eq!(error.to_string(), "<text>:2: sip.strict: expected true or false, found 1");
    /// ```
    ///
    /// # Errors
    ///
    /// If anything in the text is unknown, invalid or ambiguous.
    pub fn from_toml(text: &str) -> Result<Self, ConfigError> {
        section::resolve(&[document::parse("<text>", text)?], &[], None)
    }

    fn load_with(
        paths: &[impl AsRef<Path>],
        variables: impl IntoIterator<Item = (OsString, OsString)>,
        running: Option<&Self>,
    ) -> Result<Self, ConfigError> {
        let (mut layers, documents) = if paths.is_empty() {
            let built_in = |name| format!("<built-in {name}>");
            let layers = EXAMPLE.iter().map(|(name, text)| document::parse(&built_in(name), text));
            (all(layers)?, Vec::new())
        } else {
            files::read(paths)?
        };
        layers.extend(environment::read(variables)?);
        let mut config = section::resolve(&layers, &documents, running)?;
        config.paths = Some(paths.iter().map(|path| path.as_ref().to_owned()).collect());
        config.ignored.extend(layers.iter().filter_map(warnings::empty_file));
        drop((layers, documents));
        allocator::give_back();
        Ok(config)
    }

    /// The users and groups that the same paths hold now, and the warnings. A changed setting of any
    /// other kind is among those, since only a restart applies it.
    pub(crate) fn read_again(&self) -> Result<(Arc<Directory>, Vec<String>), ConfigError> {
        let paths = self
            .paths
            .as_ref()
            .ok_or_else(|| Place::Default.error("this configuration was not loaded from files"))?;
        let new = Self::load_with(paths, std::env::vars_os(), Some(self))?;
        let changed = [
            ("[sip]", new.sip != self.sip),
            ("[tls]", new.tls != self.tls),
            ("[controlling]", new.controlling != self.controlling),
            ("[participating]", new.participating != self.participating),
            ("[media]", new.media != self.media),
            ("[floor]", new.floor != self.floor),
            ("[limits]", new.limits != self.limits),
            ("[http]", new.http != self.http),
            ("[state]", new.state != self.state),
            ("[gms]", new.gms != self.gms),
            ("[iwf]", new.iwf != self.iwf),
        ];
        let waiting = changed.into_iter().filter(|&(_, has_changed)| has_changed);
        let mut warnings = new.warnings();
        warnings.extend(waiting.map(|(section, _)| {
            format!("{section} has changed, and stays as it was until a restart")
        }));
        Ok((new.directory, warnings))
    }

    /// Every setting but the secrets, defaults included, as TOML that loads back to the same configuration.
    pub(crate) fn to_toml(&self) -> String {
        section::write(self)
    }

    /// What is valid but probably not meant, a sentence each.
    pub(crate) fn warnings(&self) -> Vec<String> {
        warnings::of(self)
    }

    /// Where `sip.listen[index]` was set: a file and line, a variable's name, or "the default".
    pub(crate) fn listen_origin(&self, index: usize) -> String {
        self.listen_places.get(index).unwrap_or(&Place::Default).to_string()
    }

    /// An error about a key such as `tls.ca`, with the place where that was set.
    pub(crate) fn tls_error(&self, key: &str, why: &str) -> String {
        let place = self.tls_places.iter().find(|(name, _)| name == key);
        place.map_or(&Place::Default, |(_, place)| place).error(why).under(key).to_string()
    }
}

/// Frees a directory that has been replaced.
pub(crate) fn discard(directory: Arc<Directory>) {
    drop(directory);
    allocator::give_back();
}

/// One `[[group]]` table.
pub(crate) fn group_to_toml(group: &Group) -> String {
    section::group::write(group)
}

pub(crate) fn group_from_toml(text: &str) -> Result<Group, ConfigError> {
    // Not as a whole configuration, whose default PSI would have a say.
    let layer = document::parse("<text>", text)?;
    match (layer.entries()?, layer.get("group").map(Node::items).as_deref()) {
        ([_], Some([table])) => Ok(section::group::read(table).map_err(|it| it.under("group"))?.0),
        _ => Err(layer.place.error("expected exactly one [[group]], and nothing else")),
    }
}

/// The group `id` out of a document from the GMS, and the warnings.
pub(crate) fn group_from_document(
    id: &GroupId,
    bytes: &[u8],
    charset: Option<&str>,
    members_are_affiliated: bool,
) -> Result<(Group, Vec<String>), ConfigError> {
    const NAME: &str = "<group document>";
    let document = group_document::parse(NAME, bytes, charset)?;
    let read = |node| section::group::read_documented(node, members_are_affiliated);
    let found = all(document.groups.iter().map(read))?.into_iter().find(|(it, _)| it.id == *id);
    let (group, warning) = found.ok_or_else(|| {
        Place::Named(NAME.into()).error(format!("no <list-service> has the uri {id}"))
    })?;
    Ok((group, document.warnings.into_iter().chain(warning).collect()))
}

/// Reads the keys of a `[[group]]` table from JSON. Returns a warning too if some have no effect.
pub(crate) fn group_from_json(
    json: &serde_json::Value,
) -> Result<(Group, Option<String>), ConfigError> {
    section::group::read(&input::json::node(&Place::Named("the body".into()), json)?)
}

/// What [`group_from_json`] reads back as the same group.
pub(crate) fn group_to_json(group: &Group) -> serde_json::Value {
    let mut file: serde_json::Value = toml::from_str(&group_to_toml(group)).unwrap_or_default();
    file.pointer_mut("/group/0").map(serde_json::Value::take).unwrap_or_default()
}
