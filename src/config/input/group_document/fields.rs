//! Takes values out of elements, and keeps count of the elements that nobody has taken.

use std::fmt::Display;

use crate::config::error::{MOST_LISTED, Place, Result};
use crate::config::input::{Lines, Node, Value};
use crate::mcptt::xml::{self, Element};
use crate::sip::syntax::Shown;

/// No name means two things in these, so an element is understood under any of their prefixes.
const NAMESPACES: [&str; 5] = [
    super::LIST_SERVICE,
    "urn:3gpp:ns:mcpttGroupInfo:1.0",
    "urn:ietf:params:xml:ns:common-policy",
    "urn:ietf:params:xml:ns:resource-lists",
    "urn:oma:xml:xdm:extensions",
];

/// The standard's names, and those of OMA PoC that some servers write in their place.
const OLDER_NAMES: [(&str, &str); 4] = [
    ("on-network-invite-members", "invite-members"),
    ("on-network-max-participant-count", "max-participant-count"),
    ("on-network-allow-conference-state", "allow-conference-state"),
    ("on-network-required", "required"),
];

/// These describe, or are meant for a client, the GMS or another service. They ask nothing of us.
fn is_for_others(element: &Element) -> bool {
    const NAMES: [&str; 5] = [
        "display-name",
        "owner",
        "participant-type",
        "user-reception-priority",
        "on-network-allow-getting-member-list",
    ];
    const STARTS: [&str; 4] = ["level-within-", "off-network-", "mcvideo-", "mcdata-"];
    NAMES.contains(&&*element.name) || STARTS.iter().any(|start| element.name.starts_with(start))
}

pub(super) fn is_named(element: &Element, name: &str) -> bool {
    element.name == name && NAMESPACES.contains(&&*element.namespace)
}

/// What holds for one whole document.
pub(super) struct Reader {
    lines: Lines,
    warnings: Vec<String>,
    /// The first of each kind of element that has no effect.
    unread: Vec<(String, Place)>,
}

impl Reader {
    pub fn new(lines: Lines) -> Self {
        Self { lines, warnings: Vec::new(), unread: Vec::new() }
    }

    pub fn place(&self, element: &Element) -> Place {
        self.lines.place(element.offset)
    }

    pub fn node(&self, element: &Element, value: Value) -> Node {
        Node { place: self.place(element), value }
    }

    pub fn attribute(&self, element: &Element, name: &str) -> Result<Node> {
        let fault = match element.attribute(name) {
            None => "is missing",
            Some(text) if text.contains(char::REPLACEMENT_CHARACTER) => {
                "is not text in the document's encoding; check its letters and save it as UTF-8"
            }
            Some(text) => return Ok(self.node(element, Value::Text(text.to_owned()))),
        };
        Err(self.place(element).error(format!("the attribute {name} {fault}")).under(&element.name))
    }

    /// The children with this name, where no others are expected.
    pub fn only<'a>(&mut self, parent: &'a Element, name: &str) -> Vec<&'a Element> {
        let (wanted, others) = parent.children.iter().partition(|child| is_named(child, name));
        self.pass_over(others);
        wanted
    }

    fn pass_over(&mut self, elements: Vec<&Element>) {
        let asks = |element: &&Element| !is_for_others(element) && element.text() != "false";
        for element in elements.into_iter().filter(asks) {
            let name = match NAMESPACES.contains(&&*element.namespace) {
                true => format!("<{}>", Shown(&element.name)),
                false => {
                    format!("<{} xmlns=\"{}\">", Shown(&element.name), Shown(&element.namespace))
                }
            };
            if self.unread.len() < MOST_LISTED && self.unread.iter().all(|(it, _)| *it != name) {
                self.unread.push((name, self.place(element)));
            }
        }
    }

    pub fn warn(&mut self, element: &Element, words: impl Display) {
        if self.warnings.len() < MOST_LISTED {
            self.warnings.push(format!("{}: {words}", self.place(element)));
        }
    }

    /// Returns the warnings.
    pub fn finish(mut self) -> Vec<String> {
        self.warnings.extend(self.unread.iter().map(|(name, place)| {
            format!("{place}: {name} is not supported by this version, and has no effect")
        }));
        self.warnings
    }
}

/// The children of one element, and the table that is made of them.
pub(super) struct Fields<'r, 'a> {
    pub reader: &'r mut Reader,
    parent: &'a Element,
    left: Vec<&'a Element>,
    table: Vec<(String, Node)>,
}

impl<'r, 'a> Fields<'r, 'a> {
    /// Later releases put their elements in `<anyExt>`.
    pub fn of(reader: &'r mut Reader, parent: &'a Element) -> Self {
        let unwrapped = |child: &'a Element| match is_named(child, "anyExt") {
            true => &child.children[..],
            false => std::slice::from_ref(child),
        };
        let left = parent.children.iter().flat_map(unwrapped).collect();
        Self { reader, parent, left, table: Vec::new() }
    }

    /// A child that may be there once.
    pub fn take(&mut self, name: &str) -> Result<Option<&'a Element>> {
        let found: Vec<_> = self.left.extract_if(.., |child| is_named(child, name)).collect();
        if let [first, second, ..] = found[..] {
            let message = format!("already given at {}; keep one", self.reader.place(first));
            return Err(self.reader.place(second).error(message).under(name));
        }
        let older = OLDER_NAMES.iter().find(|(usual, _)| *usual == name);
        let older = older.map_or(Ok(None), |(_, older)| self.take(older))?;
        Ok(found.first().copied().or(older))
    }

    pub fn value(&mut self, name: &str) -> Result<Option<Node>> {
        let child = self.take(name)?;
        Ok(child.map(|child| self.reader.node(child, Value::Untyped(child.text().to_owned()))))
    }

    pub fn boolean(&mut self, name: &str) -> Result<Option<bool>> {
        self.value(name)?.map(|node| xs_boolean(&node, name)).transpose()
    }

    /// An empty element, which counts by being there. One that says false is taken at its word.
    pub fn flag(&mut self, name: &str) -> Result<bool> {
        match self.value(name)? {
            Some(node) if !node.text("")?.is_empty() => xs_boolean(&node, name),
            node => Ok(node.is_some()),
        }
    }

    /// Makes the child's text the value of `key`, if `check` takes it.
    pub fn copy<T>(&mut self, key: &str, name: &str, check: fn(&Node) -> Result<T>) -> Result<()> {
        if let Some(node) = self.value(name)? {
            check(&node).map_err(|error| error.under(name))?;
            self.set(key, node);
        }
        Ok(())
    }

    pub fn copy_boolean(&mut self, key: &str, name: &str) -> Result<()> {
        if self.boolean(name)? == Some(true) {
            self.set_default(key, "true");
        }
        Ok(())
    }

    pub fn set(&mut self, key: &str, node: Node) {
        self.table.push((key.to_owned(), node));
    }

    /// Returns whether the key had no value yet.
    pub fn set_default(&mut self, key: &str, text: &str) -> bool {
        let is_unset = self.table.iter().all(|(other, _)| other != key);
        if is_unset {
            self.set(key, self.reader.node(self.parent, Value::Untyped(text.to_owned())));
        }
        is_unset
    }

    pub fn finish(self) -> Node {
        self.reader.pass_over(self.left);
        self.reader.node(self.parent, Value::Table(self.table))
    }
}

fn xs_boolean(node: &Node, name: &str) -> Result<bool> {
    xml::boolean(&node.text("")?.to_ascii_lowercase())
        .ok_or_else(|| node.expected("true or false").under(name))
}
