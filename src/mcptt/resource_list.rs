//! URI lists in a request (RFC 4826, RFC 5366), with the `anonymize` attribute of RFC 5364.

use super::identity::{Identity, UserId};
use super::xml::{DECLARATION, Element, Escaped, boolean};
use crate::sip::body::{Body, Part};
use crate::sip::refusal::Refusal;
use crate::sip::syntax::Shown;

pub(crate) const MEDIA_TYPE: &str = "application/resource-lists+xml";
const NAMESPACE: &str = "urn:ietf:params:xml:ns:resource-lists";

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Entry {
    pub user: UserId,
    /// This user's ID is not to be shown to others.
    pub anonymize: bool,
}

/// Every entry of the body's resource list, nested lists included. Empty if it has none.
pub(crate) fn entries(body: &Body) -> Result<Vec<Entry>, Refusal> {
    let mut entries = Vec::new();
    let read = |content| match Element::parse(content)? {
        root if root.is(NAMESPACE, "resource-lists") => collect(&root, &mut entries),
        _ => Err(format!("its root is not <resource-lists> in {NAMESPACE}")),
    };
    let result = body.find(MEDIA_TYPE).map(|content| &content[..]).map_or(Ok(()), read);
    result.map_err(|why| {
        Refusal::new(400, "RFC 4826 3.2", format!("the resource list is malformed: {why}"))
    })?;
    Ok(entries)
}

fn collect(parent: &Element, entries: &mut Vec<Entry>) -> Result<(), String> {
    for entry in parent.children_named(NAMESPACE, "entry") {
        let uri = entry.attribute("uri").unwrap_or_default();
        let user = Identity::parse(uri)
            .map_err(|error| format!("an entry names `{}`: {error}", Shown(uri)))?;
        let anonymize = entry.attribute("anonymize").and_then(boolean).unwrap_or(false);
        entries.push(Entry { user: UserId(user), anonymize });
    }
    parent.children_named(NAMESPACE, "list").try_for_each(|list| collect(list, entries))
}

/// Each entry's URI as it is written, headers and all, and whether it is to be anonymized. It is for
/// the list that a REFER points at (RFC 5368).
pub(crate) fn targets(content: &[u8]) -> Result<Vec<(String, bool)>, String> {
    let root = Element::parse(content)?;
    let lists = root.children_named(NAMESPACE, "list");
    let targets = lists.flat_map(|list| list.children_named(NAMESPACE, "entry")).map(|entry| {
        let anonymize = entry.attribute("anonymize").and_then(boolean).unwrap_or(false);
        (entry.attribute("uri").unwrap_or_default().to_owned(), anonymize)
    });
    Ok(targets.collect())
}

/// One list. Each entry is a URI, and whether it is to be anonymized.
pub(crate) fn write<'a>(entries: impl IntoIterator<Item = (&'a str, bool)>) -> Part {
    let entries = entries.into_iter().map(|(uri, anonymize)| {
        let control = if anonymize { " cp:copyControl=\"to\" cp:anonymize=\"true\"" } else { "" };
        format!("<entry uri=\"{}\"{control}/>\r\n", Escaped(uri))
    });
    let xml = format!(
        "{DECLARATION}<resource-lists xmlns=\"{NAMESPACE}\" xmlns:cp=\"urn:ietf:params:xml:ns:copycontrol\">\r\n\
         <list>\r\n{}</list>\r\n</resource-lists>",
        entries.collect::<String>()
    );
    Part::new(MEDIA_TYPE, xml)
}
