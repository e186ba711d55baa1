//! Messages, streams, URIs and multipart bodies.

use bytes::{Bytes, BytesMut};

use super::owned;
use crate::mcptt::identity::Identity;
use crate::mcptt::tags::{self, Tags};
use crate::mcptt::warning;
use crate::sip::address::Address;
use crate::sip::body::{Body, MAX_PARTS, boundary_for, write_multipart};
use crate::sip::deviation::Deviations;
use crate::sip::digest::Fields;
use crate::sip::flow::{Flow, Hop};
use crate::sip::framing::{Frame, Framer};
use crate::sip::head::Head;
use crate::sip::link::{ActorId, Tag};
use crate::sip::message::{Message, Parsed, parse};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::uri::Uri;
use crate::sip::via::Via;
use crate::sip::write::Writer;
use crate::sip::{MAX_MESSAGE, Transport};

pub(super) fn message(input: &[u8]) {
    check_reading(Bytes::copy_from_slice(input), Transport::Udp);
    let whole = frames(input, input.len().max(1));
    if input.len() <= MAX_MESSAGE {
        assert_eq!(whole, frames(input, 1 + input.len() % 13), "frames depend on the reads");
    }
    for frame in whole {
        if let Frame::Message(bytes) | Frame::Last(bytes) = frame {
            check_reading(bytes, Transport::Tcp);
        }
    }
}

fn frames(stream: &[u8], read_size: usize) -> Vec<Frame> {
    let (mut framer, mut buffer, mut frames) = (Framer::default(), BytesMut::new(), Vec::new());
    for read in stream.chunks(read_size) {
        buffer.extend_from_slice(read);
        while let Some(frame) = framer.next(&mut buffer) {
            frames.push(frame);
            if matches!(frames.last(), Some(Frame::Last(_))) {
                return frames;
            }
        }
    }
    frames
}

/// Reads a message, and checks the response that it would get.
pub(crate) fn check_reading(bytes: Bytes, transport: Transport) {
    let flow = Flow::new(0, transport, ([127, 0, 0, 1], 5071).into());
    let respond = |head: &Head, refusal: &Refusal| {
        let tag = Tag { actor: ActorId(0), secret: 1 };
        let writer = Writer::response(head, flow.remote, refusal.status, tag);
        let bytes = writer.finish(&refusal.content("example.org"));
        let text = std::str::from_utf8(&bytes).unwrap();
        let lines: Vec<_> =
            text.strip_suffix("\r\nContent-Length: 0\r\n\r\n").unwrap().split("\r\n").collect();
        assert!(lines[0].starts_with(&format!("SIP/2.0 {} ", refusal.status)));
        for line in &lines[1..] {
            let name = line.split_once(": ").unwrap().0;
            assert!(["Via", "From", "To", "Call-ID", "CSeq", "Warning"].contains(&name), "{text}");
            assert!(!line.contains(['\r', '\n']), "{text}");
        }
        parse(bytes, flow)
    };
    match parse(bytes, flow) {
        Parsed::Response(response) => {
            assert!((100..700).contains(&response.status));
            let _ = (response.retry_after(), Body::of(&response));
            read_headers(&response);
        }
        Parsed::Malformed(head, refusal) => {
            assert!([400, 501, 505, 513].contains(&refusal.status));
            respond(&head, &refusal);
        }
        Parsed::Request(request) => {
            read_headers(&request);
            let refusal = Body::of(&request)
                .err()
                .unwrap_or_else(|| Refusal::new(404, "", request.uri().to_string()));
            let response = match respond(&request, &refusal) {
                Parsed::Response(response) => response,
                // It has a line for each Via, however few the request has spent on them.
                Parsed::Malformed(_, refusal) if refusal.status == 513 => return,
                other => panic!("{request:?} is answered by {other:?}"),
            };
            assert_eq!((&response.call_id, response.cseq), (&request.call_id, request.cseq));
            assert_eq!(
                (response.branch(), response.from_tag()),
                (request.branch(), request.from_tag())
            );
            assert!(
                !response.to_tag().is_empty() && response.deviations.is_empty(),
                "{response:?}"
            );
            assert!(request.to_tag().is_empty() || request.to_tag() == response.to_tag());
        }
    }
}

/// Those that are read only when somebody asks.
fn read_headers(message: &Message) {
    let _ = Tags::in_accept_contact(message, &mut Deviations::default());
    let _ = (tags::is_focus(message), warning::texts_in(message).count());
    let _ = Via::top(message).map(|via| via.listens_at(message.flow));
    for name in [Name::Contact, Name::PAssertedIdentity, Name::RecordRoute] {
        message.list(name).for_each(|value| _ = Address::parse(value));
    }
    for fields in message.all(Name::Authorization).filter_map(Fields::parse) {
        let _ = (fields.get("username"), fields.algorithm());
    }
}

pub(super) fn messages() -> Vec<Vec<u8>> {
    owned(&[
        "INVITE sip:a@[::1]:5060;x=%41 SIP/2.0\r\n\
         Via: SIP/2.0/UDP h.test:1;rport;branch=z9hG4bK1, SIP/2.0/TCP [::2];received=::3;q=\"a,b\"\r\n\
         f: \"A \\\" B\" <tel:+1-2;ext=3>;tag=1\r\nt: sip:b@h.test\r\ni: c@d\r\nCSeq: 1\r\n INVITE\r\n\
         Accept-Contact: *;+g.3gpp.mcptt;require;explicit, *;\
         +g.3gpp.icsi-ref=\"urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt\";require;explicit\r\n\
         m: <sip:a@h.test?x=y>;+t=\"<u>\"\r\nMax-Forwards: 70\r\nc: multipart/mixed;boundary=\"b\"\r\n\
         l: 25\r\n\r\n--b\r\nc: a/b\r\n\r\nc\r\n--b--\r\n",
        "\r\n\r\nREGISTER sip:h.test SIP/2.0\r\nv: SIP/2.0/TCP h.test;branch=z9hG4bK2\r\n\
         From: <sip:a@h.test>;tag=1\r\nTo: <sip:a@h.test>\r\nCall-ID: e\r\nCSeq: 2 REGISTER\r\n\
         Authorization: Digest username=\"a\", realm=\"h.test\", algorithm=SHA-256, nc=00000001\r\n\
         Content-Length: 0\r\n\r\n\r\nBYE sip:a SIP/2.0\nl:1\n\nx",
        "SIP/2.0 486 Busy Here\r\nVia: SIP/2.0/UDP 127.0.0.1;branch=z9hG4bK3\r\nf: <sip:a>;tag=1\r\n\
         t: <sip:b>;tag=2\r\ni: f\r\nCSeq: 3 INVITE\r\nRetry-After: 5 (soon);duration=9\r\n\
         Warning: 399 h.test \"122 too many participants\"\r\nRecord-Route: <sip:p;lr>, <sip:q>\r\n\
         Contact: <sip:b@h.test>;isfocus\r\nP-Asserted-Identity: <sip:b>, <tel:1>\r\nl: 0\r\n\r\n",
    ])
}

pub(super) fn uris(input: &[u8]) {
    let text = String::from_utf8_lossy(input);
    let (first, second) = text.split_once('\n').unwrap_or((&text, &text));
    let (first, second) = (identity(first), identity(second));
    assert_eq!(first.eq(&second), second.eq(&first));
}

fn identity(text: &str) -> Option<Identity> {
    let _ = (Hop::to(text), Via::parse(text));
    let uri = Address::parse(text).map(|address| address.uri).or(Uri::parse(text)).ok()?;
    let bracketed = format!("<{uri}>;tag=1");
    let address = Address::parse(&bracketed).unwrap();
    assert_eq!((address.uri.as_str(), address.tag()), (uri.as_str(), Some("1")));
    if uri.is_sip() {
        let bare = Uri::parse(uri.without_headers()).unwrap();
        assert_eq!((bare.user, bare.host, bare.port), (uri.user, uri.host, uri.port));
    }
    let identity = Identity::parse(uri.as_str()).ok()?;
    assert!(identity.as_str().bytes().all(|b| b.is_ascii_graphic() && !b"\"<>".contains(&b)));
    let again = Identity::parse(identity.uri().as_str()).unwrap();
    assert_eq!(again.as_str(), identity.as_str());
    assert_eq!(again.uri().comparison_key(), uri.comparison_key());
    Some(identity)
}

pub(super) fn pairs_of_uris() -> Vec<Vec<u8>> {
    owned(&[
        "sip:%61lice:pw@Example.ORG:5060;transport=TCP;lr?a=b&c=%3C\nsip:alice:pw@example.org:5060",
        "\"Zoé \\\"Z\\\"\" <sips:zoé@[2001:db8::1];gr=urn:uuid:1;maddr=::1>;tag=a\nurn:service:sos",
        "tel:+44-1632(96)0001;ext=1-2;phone-context=+4.4\ntel:*1#;phone-context=example.org",
        "SIP/2.0/UDP [::1]:5060;rport;received=192.0.2.1;branch=z9hG4bK1\nsip:192.0.2.1;user=phone",
    ])
}

pub(super) fn multipart(input: &[u8]) {
    let body = match Body::of_multipart(&Bytes::copy_from_slice(input), "b") {
        Ok(body) => body,
        Err(refusal) => return assert!([400, 413].contains(&refusal.status)),
    };
    assert!(body.parts.len() <= MAX_PARTS);
    let mut written = Vec::new();
    let boundary = boundary_for(&body.parts);
    write_multipart(&mut written, &body.parts, &boundary);
    let again = Body::of_multipart(&written.into(), &boundary).unwrap();
    assert_eq!(again.parts, body.parts);
    assert!(again.deviations.is_empty());
}

pub(super) fn multiparts() -> Vec<Vec<u8>> {
    owned(&[
        "before\r\n--b \t\r\nContent-Type: application/sdp;charset=x\r\n\r\nv=0\r\n--bb\r\n\
         --b\r\n\r\n--mcpttd-boundary\r\n--b--\r\nafter",
        "--b\nc: multipart/alternative;boundary=\"c c\"\n\n--c c\nc: a / b\n\
         Content-Disposition: render;\n handling=required\n\ninner\n--c c--\n--b\n\nopen",
    ])
}
