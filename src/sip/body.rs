//! Message bodies, single or multipart (RFC 2046 5.1, RFC 5621).

use std::borrow::Cow;
use std::sync::LazyLock;

use bytes::Bytes;
use bytestring::ByteString;
use memchr::memmem::{self, Finder};
use smallvec::SmallVec;

use super::deviation::{Deviations, MULTIPART_END};
use super::head::Head;
use super::message::Message;
use super::name::Name;
use super::refusal::Refusal;
use super::syntax::{Params, find_any, is_named, unquote};

pub(crate) const SDP: &str = "application/sdp";
pub(crate) const MULTIPART: &str = "multipart/mixed";
pub(crate) const TEXT: &str = "text/plain";

/// Counts nested multiparts too, so it also bounds their depth.
pub(crate) const MAX_PARTS: usize = 16;

#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Part {
    /// Type and subtype, without parameters.
    pub media_type: ByteString,
    pub content: Bytes,
}

impl Part {
    pub fn new(media_type: &'static str, content: impl Into<Bytes>) -> Self {
        Self { media_type: ByteString::from_static(media_type), content: content.into() }
    }

    pub fn is(&self, media_type: &str) -> bool {
        is_named(&self.media_type, media_type)
    }
}

/// The leaves of a body, in order.
#[derive(Debug, Clone, Default)]
pub(crate) struct Body {
    pub parts: SmallVec<[Part; 2]>,
    /// The media types that the sender says we must understand.
    pub required: SmallVec<[ByteString; 1]>,
    pub deviations: Deviations,
}

impl Body {
    pub fn of(message: &Message) -> Result<Self, Refusal> {
        let mut body = Self::default();
        if message.body.is_empty() {
            return Ok(body);
        }
        if message.all(Name::ContentType).count() != 1 {
            return Err(Refusal::new(
                400,
                "RFC 3261 20.15",
                "a body needs exactly one Content-Type",
            ));
        }
        body.add(message, message.body.clone(), true, &mut 0)?;
        Ok(body)
    }

    /// A multipart body that stands outside any message.
    pub fn of_multipart(content: &Bytes, boundary: &str) -> Result<Self, Refusal> {
        let mut body = Self::default();
        body.add_multipart(content, boundary, &mut 0).map(|()| body)
    }

    /// The content of the first part of this type.
    pub fn find(&self, media_type: &str) -> Option<&Bytes> {
        self.parts.iter().find(|part| part.is(media_type)).map(|part| &part.content)
    }

    fn add(
        &mut self,
        head: &Head,
        content: Bytes,
        is_whole: bool,
        seen: &mut usize,
    ) -> Result<(), Refusal> {
        let (media_type, params) = cut_media_type(head.get(Name::ContentType).unwrap_or(TEXT));
        if media_type.get(..10).is_some_and(|start| start.eq_ignore_ascii_case("multipart/")) {
            let boundary = params.get("boundary").map(unquote).filter(|text| !text.is_empty());
            let boundary =
                boundary.ok_or_else(|| malformed("its Content-Type names no boundary"))?;
            return self.add_multipart(&content, &boundary, seen);
        }
        let media_type = match (head.get(Name::ContentType), media_type) {
            (None, _) => ByteString::from_static(TEXT),
            (_, Cow::Borrowed(text)) => head.share(text),
            (_, Cow::Owned(text)) => text.into(),
        };
        // Clients attach parts such as their location without marking them optional, so inside a
        // multipart only an explicit demand counts.
        let disposition = Params::cut(head.get(Name::ContentDisposition).unwrap_or_default()).1;
        if disposition.get("handling").map_or(is_whole, |how| how.eq_ignore_ascii_case("required"))
        {
            self.required.push(media_type.clone());
        }
        self.parts.push(Part { media_type, content });
        Ok(())
    }

    fn add_multipart(
        &mut self,
        content: &Bytes,
        boundary: &str,
        seen: &mut usize,
    ) -> Result<(), Refusal> {
        let mut open: Option<usize> = None;
        for at in memmem::find_iter(content, boundary.as_bytes()).filter_map(|at| at.checked_sub(2))
        {
            let Some(delimiter) = Delimiter::at(content, at, boundary.len()) else { continue };
            if let Some(start) = open.replace(delimiter.next_line) {
                self.add_part(content, start, delimiter.previous_end.max(start), seen)?;
            }
            if delimiter.is_last {
                return Ok(());
            }
        }
        let start = open.ok_or_else(|| malformed("its boundary does not occur in it"))?;
        self.deviations.note(&MULTIPART_END, "the multipart body has no closing boundary");
        if content[start..].trim_ascii().is_empty() {
            return Ok(());
        }
        self.add_part(content, start, content.len(), seen)
    }

    fn add_part(
        &mut self,
        content: &Bytes,
        start: usize,
        end: usize,
        seen: &mut usize,
    ) -> Result<(), Refusal> {
        *seen += 1;
        if *seen > MAX_PARTS {
            let cause = format!("the body has more than {MAX_PARTS} parts");
            return Err(Refusal::new(413, "RFC 3261 21.4.11", cause));
        }
        // With the delimiter's line end in front, a part reads like a message with an empty start line.
        let line_end = if content[..start].ends_with(b"\r\n") { 2 } else { 1 };
        let part = content.slice(start - line_end..end);
        let (head, end) = Head::read(&part, &mut self.deviations);
        self.add(&head, part.slice(end.unwrap_or(part.len())..), false, seen)
    }
}

/// Cuts `type/subtype;params` in two. White space may stand around the slash (RFC 3261 25.1).
pub(crate) fn cut_media_type(text: &str) -> (Cow<'_, str>, Params<'_>) {
    let (name, params) = Params::cut(text);
    match find_any(name.as_bytes(), *b" \t").and_then(|_| name.split_once('/')) {
        Some((kind, subtype)) => {
            ([kind.trim_ascii(), subtype.trim_ascii()].join("/").into(), params)
        }
        None => (name.into(), params),
    }
}

fn malformed(why: &str) -> Refusal {
    Refusal::new(400, "RFC 2046 5.1.1", format!("the multipart body is malformed: {why}"))
}

/// A line that holds two hyphens, the boundary and nothing else.
struct Delimiter {
    previous_end: usize,
    next_line: usize,
    is_last: bool,
}

impl Delimiter {
    fn at(content: &[u8], at: usize, boundary_len: usize) -> Option<Self> {
        let before = &content[..at];
        if !content[at..].starts_with(b"--") || !(before.is_empty() || before.ends_with(b"\n")) {
            return None;
        }
        let previous =
            before.strip_suffix(b"\r\n").or(before.strip_suffix(b"\n")).unwrap_or(before);
        let after = at + 2 + boundary_len;
        let line_end = memchr::memchr(b'\n', &content[after..]).map(|len| after + len + 1);
        let is_last = match content[after..line_end.unwrap_or(content.len())].trim_ascii_end() {
            b"--" => true,
            b"" if line_end.is_some() => false,
            _ => return None,
        };
        Some(Self {
            previous_end: previous.len(),
            next_line: line_end.unwrap_or(content.len()),
            is_last,
        })
    }
}

/// A boundary that none of `parts` holds, and that needs no quotes.
pub(crate) fn boundary_for(parts: &[Part]) -> Cow<'static, str> {
    const USUAL: &str = "mcpttd-boundary";
    static FINDER: LazyLock<Finder<'_>> = LazyLock::new(|| Finder::new(USUAL));
    let is_free = |it: &Finder<'_>| parts.iter().all(|part| it.find(&part.content).is_none());
    if is_free(&FINDER) {
        return USUAL.into();
    }
    let mut others = (1u32..).map(|attempt| format!("mcpttd-{attempt}-boundary"));
    others.find(|boundary| is_free(&Finder::new(boundary))).unwrap_or_default().into()
}

/// Appends `parts` as one multipart body.
pub(crate) fn write_multipart(out: &mut Vec<u8>, parts: &[Part], boundary: &str) {
    for Part { media_type, content } in parts {
        let head_end = match &**media_type {
            // RFC 5366 3.
            "application/resource-lists+xml" => "\r\nContent-Disposition: recipient-list\r\n\r\n",
            _ => "\r\n\r\n",
        };
        for text in ["--", boundary, "\r\nContent-Type: ", media_type, head_end] {
            out.extend_from_slice(text.as_bytes());
        }
        out.extend_from_slice(content);
        out.extend_from_slice(b"\r\n");
    }
    for text in ["--", boundary, "--\r\n"] {
        out.extend_from_slice(text.as_bytes());
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn read(content: impl Into<Bytes>, boundary: &str) -> Result<Body, Refusal> {
        let mut body = Body::default();
        body.add_multipart(&content.into(), boundary, &mut 0).map(|()| body)
    }

    #[test]
    fn only_a_whole_line_is_a_delimiter() {
        let content = "preamble\r\n--b \t\r\nc: a/b;charset=x\r\nl: 1\r\n\r\n--bb\r\n\r\n x--b\r\n\
                       --b\r\n\r\nplain\r\n--b--\r\nepilogue";
        let body = read(content, "b").unwrap();
        assert_eq!(
            body.parts[..],
            [Part::new("a/b", "--bb\r\n\r\n x--b"), Part::new(TEXT, "plain")]
        );
        assert!(body.deviations.is_empty());
    }

    #[test]
    fn nested_parts_are_flattened() {
        let content = "--a\r\nc: multipart/alternative;boundary=\"b b\"\r\n\r\n\
                       --b b\r\nc: x/y\r\n\r\ninner\r\n--b b--\r\n--a--";
        assert_eq!(read(content, "a").unwrap().parts[..], [Part::new("x/y", "inner")]);
    }

    proptest! {
        #[test]
        fn what_is_written_reads_back_whatever_the_parts_hold(
            contents in prop::collection::vec("(?s)(.|\r\n|--mcpttd-boundary|--mcpttd-1-boundary){0,12}", 1..4),
        ) {
            let parts: Vec<_> = contents.into_iter().map(|content| Part::new("a/b", content)).collect();
            let mut out = Vec::new();
            let boundary = boundary_for(&parts);
            write_multipart(&mut out, &parts, &boundary);
            prop_assert_eq!(&read(out, &boundary).unwrap().parts[..], &parts[..]);
        }

        #[test]
        fn any_text_gives_bounded_parts_or_a_refusal(
            content in "(--b|--|\r|\n|\r\n| |x|c:multipart/x;boundary=b){0,80}",
        ) {
            match read(content, "b") {
                Ok(body) => prop_assert!(body.parts.len() <= MAX_PARTS),
                Err(refusal) => prop_assert!([400, 413].contains(&refusal.status)),
            }
        }
    }
}
