//! Reads an XML body into a small tree, and escapes text for the bodies that we write.

mod plain;

use std::borrow::Cow;
use std::fmt::{self, Write};
use std::rc::Rc;

use compact_str::CompactString;
use encoding_rs::{Encoding, UTF_8};
use quick_xml::escape::resolve_xml_entity;
use quick_xml::events::{BytesStart, Event};
use quick_xml::name::ResolveResult;
use quick_xml::{NsReader, XmlVersion};

use crate::sip::syntax::{Shown, alphanumerics_and, span};
use crate::sip::text::{Text, put};

pub(crate) const DECLARATION: &str = "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\r\n";
pub(crate) const MAX_DEPTH: usize = 32;
pub(crate) const MAX_ELEMENTS: usize = 8192;
const MAX_ATTRIBUTES: usize = 64;
/// Each element may hold a copy of its namespace.
const MAX_NAMESPACE: usize = 255;

#[derive(Debug, Default, PartialEq, Eq)]
pub(crate) struct Element {
    /// Empty for none.
    pub namespace: Rc<str>,
    pub name: CompactString,
    /// Where in the text it starts.
    pub offset: usize,
    /// By local name, without namespace declarations.
    attributes: Vec<(CompactString, CompactString)>,
    text: CompactString,
    pub children: Vec<Element>,
}

impl Element {
    /// Returns the root, or what is wrong in words. A DTD is refused, and with it all entities.
    pub fn parse(bytes: &[u8]) -> Result<Self, String> {
        Self::read(&decode(bytes)?, MAX_ELEMENTS).map_err(|(_, cause)| cause)
    }

    /// The same for a document that may be larger than a SIP body. The error comes with its offset.
    pub fn read(text: &str, max_elements: usize) -> Result<Self, (usize, String)> {
        plain::read(text, max_elements).map_or_else(|| Self::read_any(text, max_elements), Ok)
    }

    #[cold]
    fn read_any(text: &str, max_elements: usize) -> Result<Self, (usize, String)> {
        let mut reader = NsReader::from_str(text);
        let mut tree = Tree { max_elements, ..Tree::default() };
        loop {
            tree.offset = reader.buffer_position() as usize;
            let step = reader.read_resolved_event().map_err(in_words);
            match step.and_then(|(namespace, event)| tree.take(&namespace, event)) {
                Ok(None) => {}
                Ok(Some(root)) => return Ok(root),
                Err(cause) => {
                    let rest = text.get(tree.offset..).unwrap_or_default();
                    return Err((text.len() - rest.trim_ascii_start().len(), cause));
                }
            }
        }
    }

    fn in_namespace(namespace: Rc<str>) -> Self {
        let (name, offset, attributes, text, children) = Default::default();
        Self { namespace, name, offset, attributes, text, children }
    }

    fn add_text(&mut self, text: &str) {
        if !(self.text.is_empty() && text.trim_ascii().is_empty()) {
            self.text.push_str(text);
        }
    }

    pub fn is(&self, namespace: &str, name: &str) -> bool {
        *self.namespace == *namespace && self.name == name
    }

    /// The text directly inside, without white space around it.
    pub fn text(&self) -> &str {
        self.text.trim_ascii()
    }

    pub fn attribute(&self, name: &str) -> Option<&str> {
        self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.trim_ascii())
    }

    pub fn children_named<'a>(
        &'a self,
        namespace: &'a str,
        name: &'a str,
    ) -> impl Iterator<Item = &'a Self> {
        self.children.iter().filter(move |child| child.is(namespace, name))
    }
}

fn in_words(error: impl fmt::Display) -> String {
    Shown(&error.to_string()).to_string()
}

/// A byte-order mark decides, then valid UTF-8, then the declaration.
fn decode(bytes: &[u8]) -> Result<Cow<'_, str>, String> {
    if let Ok(text) = str::from_utf8(bytes) {
        return Ok(text.strip_prefix('\u{feff}').unwrap_or(text).into());
    }
    let declared = || Encoding::for_label(declared_encoding(bytes)?);
    match declared().unwrap_or(UTF_8).decode(bytes) {
        (text, _, false) => Ok(text),
        (_, encoding, true) => Err(format!("it is not valid {}", encoding.name())),
    }
}

/// The label in the XML declaration.
pub(crate) fn declared_encoding(bytes: &[u8]) -> Option<&[u8]> {
    let declaration = bytes.trim_ascii_start().strip_prefix(b"<?xml")?;
    let declaration = declaration.split(|&byte| byte == b'>').next()?;
    let rest = &declaration[memchr::memmem::find(declaration, b"encoding")?..];
    rest.split(|byte| b"\"'".contains(byte)).nth(1)
}

#[derive(Default)]
struct Tree {
    open: Vec<Element>,
    root: Option<Element>,
    count: usize,
    max_elements: usize,
    /// Where the present event starts.
    offset: usize,
}

impl Tree {
    /// Returns the root at the end of the text.
    fn take(
        &mut self,
        namespace: &ResolveResult<'_>,
        event: Event<'_>,
    ) -> Result<Option<Element>, String> {
        match event {
            Event::Start(start) => self.open(namespace, &start)?,
            Event::Empty(start) => self.open(namespace, &start).map(|()| self.close())?,
            Event::End(_) => self.close(),
            Event::Text(text) => self.add_text(&text)?,
            Event::CData(text) => self.add_text(&text)?,
            Event::GeneralRef(reference) => match reference.resolve_char_ref().map_err(in_words)? {
                Some(c) => self.add_text(c.encode_utf8(&mut [0; 4]))?,
                None => self
                    .add_text(resolve_xml_entity(&reference).ok_or("it uses an unknown entity")?)?,
            },
            Event::DocType(_) => return Err("it has a DTD".to_owned()),
            Event::Comment(_) | Event::Decl(_) | Event::PI(_) => {}
            Event::Eof => {
                return Ok(Some(
                    self.root.take().ok_or("its root element is missing or not closed")?,
                ));
            }
        }
        Ok(None)
    }

    fn open(
        &mut self,
        namespace: &ResolveResult<'_>,
        start: &BytesStart<'_>,
    ) -> Result<(), String> {
        self.count += 1;
        if self.root.is_some() {
            return Err("it has more than one root element".to_owned());
        } else if self.open.len() == MAX_DEPTH {
            return Err(format!("it is nested more than {MAX_DEPTH} deep"));
        } else if self.count > self.max_elements {
            return Err(format!("it has more than {} elements", self.max_elements));
        }
        let namespace = match namespace {
            ResolveResult::Bound(namespace) if namespace.0.len() > MAX_NAMESPACE => {
                return Err(format!("a namespace is longer than {MAX_NAMESPACE} bytes"));
            }
            ResolveResult::Bound(namespace) => namespace.0,
            ResolveResult::Unbound => "",
            ResolveResult::Unknown(_) => {
                return Err(format!("the prefix of <{}> is not declared", Shown(start.name().0)));
            }
        };
        let inherited = self
            .open
            .last()
            .map(|parent| &parent.namespace)
            .filter(|parent| ***parent == *namespace);
        let mut element = Element {
            name: start.local_name().as_ref().into(),
            offset: self.offset,
            ..Element::in_namespace(inherited.cloned().unwrap_or_else(|| namespace.into()))
        };
        for (index, attribute) in start.attributes().enumerate() {
            if index == MAX_ATTRIBUTES {
                return Err(format!("an element has more than {MAX_ATTRIBUTES} attributes"));
            }
            let attribute = attribute.map_err(in_words)?;
            if attribute.key.as_namespace_binding().is_none() {
                let value =
                    attribute.normalized_value(XmlVersion::Implicit1_0).map_err(in_words)?;
                element.attributes.push((attribute.key.local_name().as_ref().into(), value.into()));
            }
        }
        self.open.push(element);
        Ok(())
    }

    fn close(&mut self) {
        let element = self.open.pop();
        match self.open.last_mut() {
            Some(parent) => parent.children.extend(element),
            None => self.root = element,
        }
    }

    fn add_text(&mut self, text: &str) -> Result<(), String> {
        match self.open.last_mut() {
            Some(element) => element.add_text(text),
            None if text.trim_ascii().is_empty() => {}
            None => return Err("it has text outside its root element".to_owned()),
        }
        Ok(())
    }
}

/// An `xs:boolean`.
pub(crate) fn boolean(text: &str) -> Option<bool> {
    match text {
        "true" | "1" => Some(true),
        "false" | "0" => Some(false),
        _ => None,
    }
}

/// Writes any text as XML content or as an attribute value, on one line.
pub(crate) struct Escaped<'a>(pub &'a str);

impl Escaped<'_> {
    fn is_plain(&self) -> bool {
        const PLAIN: [bool; 256] = alphanumerics_and(b" !#$%'()*+,-./:;=?@[\\]^_`{|}~");
        span(self.0, &PLAIN) == self.0.len()
    }
}

impl Text for Escaped<'_> {
    fn append_to(&self, out: &mut String) {
        if self.is_plain() { put!(out, self.0) } else { put!(out, format_args!("{self}")) }
    }
}

impl fmt::Display for Escaped<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.is_plain() {
            return f.write_str(self.0);
        }
        self.0.chars().try_for_each(|c| match c {
            '&' => f.write_str("&amp;"),
            '<' => f.write_str("&lt;"),
            '>' => f.write_str("&gt;"),
            '"' => f.write_str("&quot;"),
            '\t' | '\n' | '\r' => write!(f, "&#{};", u32::from(c)),
            // XML 1.0 has no way to write these.
            '\0'..='\u{1f}' | '\u{fffe}' | '\u{ffff}' => f.write_char(char::REPLACEMENT_CHARACTER),
            c => f.write_char(c),
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn text_is_joined_across_entities_comments_and_cdata() {
        let root =
            Element::parse(b"<p:a xmlns:p='n'> x&amp;&#x79; <!-- c --><![CDATA[<z>]]>\n</p:a>")
                .unwrap();
        assert!(root.is("n", "a"));
        assert_eq!(root.text(), "x&y <z>");
    }

    #[test]
    fn usual_encodings_are_read() {
        let utf16: Vec<u8> = "\u{feff}<a>é</a>".encode_utf16().flat_map(u16::to_le_bytes).collect();
        let latin1 = b"<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>";
        for bytes in ["\u{feff}<a>é</a>".as_bytes(), &utf16, latin1] {
            assert_eq!(Element::parse(bytes).unwrap().text(), "é");
        }
    }

    #[test]
    fn what_is_malformed_or_past_a_limit_is_refused() {
        let nested = |depth| "<a>".repeat(depth) + &"</a>".repeat(depth);
        assert!(Element::parse(nested(MAX_DEPTH).as_bytes()).is_ok());
        for (text, cause) in [
            (&*nested(MAX_DEPTH + 1), "nested"),
            (&format!("<a>{}</a>", "<b/>".repeat(MAX_ELEMENTS)), "elements"),
            ("<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", "DTD"),
            ("<a>&e;</a>", "entity"),
            ("<a/><a/>", "root"),
            ("<a><b/>", "root"),
            ("<p:a/>", "prefix"),
            (&format!("<a xmlns='{}'/>", "n".repeat(256)), "namespace"),
            ("<a/>x", "outside"),
        ] {
            let error = Element::parse(text.as_bytes()).unwrap_err();
            assert!(error.contains(cause), "{error}");
        }
    }

    proptest! {
        #[test]
        fn escaped_text_reads_back_as_text(text in "[^\\x00-\\x08\\x0b\\x0c\\x0e-\\x1f\u{fffe}\u{ffff}]{0,20}|[<>&\"'\r\n]{0,9}") {
            let root = Element::parse(format!("<a b=\"{0}\">{0}</a>", Escaped(&text)).as_bytes()).unwrap();
            prop_assert!(root.children.is_empty());
            prop_assert_eq!((root.text(), root.attribute("b")), (text.trim_ascii(), Some(text.trim_ascii())));
        }

        #[test]
        fn tag_soup_is_read_or_refused(text in "(<a|<p:b|</a>|</p:b>|/>|>| x='|'| xmlns:p='n'|&|#1;|amp;|<!--|-->|<!\\[CDATA\\[|\\]\\]>|é){0,20}") {
            match Element::parse(text.as_bytes()) {
                Ok(root) => prop_assert!(text.contains(&*root.name)),
                Err(cause) => prop_assert!(!cause.is_empty() && !cause.contains(char::is_control)),
            }
        }
    }
}
