//! A short cut for the XML that nearly every client writes: elements of one namespace, attributes
//! and text. It gives up on all else, faults included, which quick-xml then reads or explains.

use std::rc::Rc;

use super::{Element, MAX_ATTRIBUTES, MAX_DEPTH, MAX_NAMESPACE};
use crate::sip::syntax::{alphanumerics_and, find_any, span};

const NAME: [bool; 256] = alphanumerics_and(b"-._");
/// The start of each namespace that has rules of its own.
const RESERVED: [&str; 2] = ["http://www.w3.org/XML/", "http://www.w3.org/2000/xmlns"];

pub(super) fn read(text: &str, max_elements: usize) -> Option<Element> {
    let mut reader = Reader { length: text.len(), rest: text, room: max_elements };
    if reader.take("<?xml ") {
        reader.take_until(*b"?>")?;
        reader.take("?>").then_some(())?;
    }
    reader.skip_space();
    let mut root = Element::default();
    reader.element(&mut root, 1)?;
    reader.rest.trim_ascii().is_empty().then_some(root)
}

struct Reader<'a> {
    length: usize,
    rest: &'a str,
    /// How many more elements there may be.
    room: usize,
}

impl<'a> Reader<'a> {
    fn element(&mut self, element: &mut Element, depth: usize) -> Option<()> {
        element.offset = self.length - self.rest.len();
        self.room = self.room.checked_sub(1).filter(|_| depth <= MAX_DEPTH && self.take("<"))?;
        let name = self.take_name()?;
        element.name = name.into();
        while self.skip_space() && !self.rest.starts_with(['/', '>']) {
            self.attribute(element, depth == 1)?;
        }
        if self.take("/>") {
            return Some(());
        }
        self.take(">").then_some(())?;
        loop {
            element.add_text(self.take_until(*b"<&")?);
            if self.take("</") {
                return (self.take(name) && self.take(">")).then_some(());
            }
            let child = Element::in_namespace(element.namespace.clone());
            self.element(element.children.push_mut(child), depth + 1)?;
        }
    }

    fn attribute(&mut self, element: &mut Element, is_root: bool) -> Option<()> {
        let name = self.take_name()?;
        self.take("=\"").then_some(())?;
        let value = self.take_until(*b"\"&<\t\r\n")?;
        self.take("\"").then_some(())?;
        if name == "xmlns" {
            let is_usual = (1..=MAX_NAMESPACE).contains(&value.len())
                && !RESERVED.iter().any(|start| value.starts_with(start));
            (is_usual && is_root && element.namespace.is_empty()).then_some(())?;
            element.namespace = Rc::from(value);
        } else {
            let is_new = element.attribute(name).is_none();
            (is_new && element.attributes.len() + 1 < MAX_ATTRIBUTES).then_some(())?;
            element.attributes.push((name.into(), value.into()));
        }
        Some(())
    }

    /// Returns whether it was there.
    #[inline]
    fn take(&mut self, start: &str) -> bool {
        self.rest.strip_prefix(start).map(|rest| self.rest = rest).is_some()
    }

    fn skip_space(&mut self) -> bool {
        let is_space = |byte: &u8| matches!(byte, b' ' | b'\t' | b'\r' | b'\n');
        !self.take_bytes(self.rest.bytes().take_while(is_space).count()).is_empty()
    }

    fn take_name(&mut self) -> Option<&'a str> {
        Some(self.take_bytes(span(self.rest, &NAME))).filter(|name| !name.is_empty())
    }

    fn take_until<const N: usize>(&mut self, ends: [u8; N]) -> Option<&'a str> {
        Some(self.take_bytes(find_any(self.rest.as_bytes(), ends)?))
    }

    fn take_bytes(&mut self, count: usize) -> &'a str {
        let taken;
        (taken, self.rest) = self.rest.split_at(count);
        taken
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    /// Mostly sound.
    fn document() -> impl Strategy<Value = String> {
        const ATTRIBUTES: &str =
            r#"([ \n](xmlns="n"|[x-z]="[a é>']{0,3}"|[a-z]+="1"|(xmlns|p:x|x)="[\t&]?")){0,2} ?"#;
        let element = |content: BoxedStrategy<String>| {
            ("[ab]", ATTRIBUTES, content).prop_map(|(name, attributes, content)| match &*content {
                "" => format!("<{name}{attributes}/>"),
                _ => format!("<{name}{attributes}>{content}</{name}>"),
            })
        };
        let text = "[ \r\né>a]{0,3}|[ \r\n]{0,2}|(&amp;|]]>|<|\x0c|</a>)?";
        let content = text.prop_recursive(3, 8, 3, move |inner| {
            prop::collection::vec(prop_oneof![text, element(inner)], 0..4)
                .prop_map(|all| all.concat())
        });
        (r#"(<\?xml v="1[?>]?"\?>)?\n?"#, element(content.boxed()), "[ \n\x0cx]?")
            .prop_map(|(before, root, after)| before + &root + &after)
    }

    #[test]
    fn a_usual_body_takes_the_short_cut() {
        let text = "<?xml version=\"1.0\"?>\r\n<a xmlns=\"n\">\r\n<b type=\"x\">y</b><c /></a>\r\n";
        assert!(read(text, 3).is_some());
        assert!(read(text, 2).is_none());
    }

    proptest! {
        #![proptest_config(ProptestConfig::with_cases(4096))]

        #[test]
        fn what_it_reads_quick_xml_reads_alike(text in document()) {
            if let Some(root) = read(&text, 6) {
                prop_assert_eq!(Element::read_any(&text, 6), Ok(root));
            }
        }
    }
}
