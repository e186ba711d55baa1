//! The torture messages of RFC 4475, each as one datagram.
//!
//! The PSI is the URI that most of them name, so that they get as far as they can. An INVITE that is
//! accepted then ends in 488, for it offers no AMR-WB, and a REGISTER in 405.

use bytes::BytesMut;

use super::*;
use crate::sip::Method;
use crate::sip::address::Address;
use crate::sip::body::Body;
use crate::sip::framing::{Frame, Framer};
use crate::sip::message::{Parsed, Request, parse};
use crate::sip::name::Name;
use crate::sip::uri::{Scheme, Uri};

/// One message, and what came of it.
struct Case {
    bytes: Vec<u8>,
    parsed: Parsed,
    response: Option<Text>,
    log: String,
}

impl Case {
    fn play(file: &str, status: Option<u16>, check: impl FnOnce(&Self)) {
        let setup = Setup::pair()
            .set("sip", r#"domain = "example.com""#)
            .set("controlling", r#"psi = "sip:user@example.com""#);
        setup.run_lossless(|lab| {
            let bytes = reference_file(&format!("rfc4475/{file}.dat"));
            let source = peer_at(lab, "source", "127.0.0.9:5060");
            source.send_raw(bytes.clone());
            let mut finals = lab.sent();
            finals.retain(|message| message.status() != Some(100));
            let statuses: Vec<_> = finals.iter().map(|message| message.status().unwrap()).collect();
            assert_eq!(statuses, status.as_slice());

            lab.expect_nothing_left();
            for message in lab.sent() {
                assert_eq!(message.flow.remote.ip(), source.address.ip());
                assert_eq!(message.warnings().len(), usize::from(message.status() >= Some(400)));
            }
            let parsed = parse(bytes.clone().into(), source.flow());
            check(&Self { bytes, parsed, response: finals.pop(), log: lab.log() });
        });
    }

    fn request(&self) -> &Request {
        let Parsed::Request(request) = &self.parsed else { panic!("{:?}", self.parsed) };
        request
    }

    fn contacts(&self) -> Vec<Address<'_>> {
        self.request().list(Name::Contact).map(|value| Address::parse(value).unwrap()).collect()
    }

    fn response(&self) -> &Text {
        self.response.as_ref().unwrap()
    }

    fn is_response(&self, status: u16) {
        assert!(matches!(&self.parsed, Parsed::Response(response) if response.status == status));
    }

    fn is_malformed(&self, cause: &str) {
        let Parsed::Malformed(_, refusal) = &self.parsed else { panic!("{:?}", self.parsed) };
        assert!(refusal.cause.contains(cause), "{}", refusal.cause);
        assert!(self.log.contains(refusal.clause));
    }

    fn deviates(&self, rule: &str) {
        assert!(self.log.contains(&format!("rule=\"{rule}\"")));
    }

    fn has_vias(&self, count: usize) {
        assert_eq!(self.request().list(Name::Via).count(), count);
        assert_eq!(self.response().headers("Via").len(), count);
    }

    fn on_a_stream(&self) -> Option<Frame> {
        Framer::default().next(&mut BytesMut::from(&self.bytes[..]))
    }

    fn ends_a_stream(&self) {
        assert!(matches!(self.on_a_stream(), Some(Frame::Last(_))));
    }
}

fn is_same(uri: Uri<'_>, other: &str) -> bool {
    let other = Uri::parse(other).unwrap();
    uri.comparison_key() == other.comparison_key() && uri.has_no_conflict_with(&other)
}

/// Each test names its file and the status of the only final response, if there is to be one.
macro_rules! cases {
    ($(fn $name:ident($case:pat = $file:literal) -> $status:tt $check:block)*) => {
        const FILES: &[&str] = &[$($file),*];
        $(
            #[test]
            #[ignore = "needs MCPTTD_REFERENCE_DATA"]
            fn $name() {
                Case::play($file, $status.into(), |$case| $check);
            }
        )*
    };
}

#[test]
#[ignore = "needs MCPTTD_REFERENCE_DATA"]
fn every_message_of_rfc_4475_has_a_test() {
    let root = schema::reference_data().unwrap().join("rfc4475");
    let folders = std::fs::read_dir(&root).unwrap().map(|entry| entry.unwrap().path());
    let mut found: Vec<_> = (folders.filter(|path| path.is_dir()))
        .flat_map(|folder| std::fs::read_dir(folder).unwrap())
        .map(|entry| entry.unwrap().path())
        .collect();
    let mut tested: Vec<_> = FILES.iter().map(|file| root.join(format!("{file}.dat"))).collect();
    found.sort();
    tested.sort();
    assert_eq!((found.len(), found), (49, tested));
}

cases! {
    // Its To has a tag, so it belongs to a dialog that we do not have.
    fn wsinv_is_read_through_its_folding_and_spacing(case = "valid/wsinv") -> 481 {
        let request = case.request();
        assert_eq!((request.from_tag(), request.to_tag()), ("98asjd8", "1918181833n"));
        assert_eq!((request.cseq, request.method), (9, Some(Method::Invite)));
        assert_eq!((request.branch(), request.body.len()), ("390skdjuw", 150));
        assert_eq!(case.contacts()[0].params.get("newparam"), Some("newvalue"));
        case.has_vias(3);
    }
    fn intmeth_is_read_and_its_method_gets_501(case = "valid/intmeth") -> 501 {
        let request = case.request();
        assert_eq!(request.method_name(), "!interesting-Method0123456789_*+`.%indeed'~");
        assert_eq!((request.uri().host, request.from_tag()), ("example.com", "_token~1'+`*%!-."));
        assert!(request.deviations.is_empty());
        assert_eq!(case.response().header("From"), request.get(Name::From).unwrap());
    }
    fn esc01_has_its_escapes_decoded_once(case = "valid/esc01") -> 404 {
        let (request, contact) = (case.request(), case.contacts()[0].uri);
        assert_eq!((request.uri().scheme, request.uri().host), (Scheme::Sip, "example.net"));
        assert!(is_same(request.address(Name::To).unwrap().uri, "sip:user@example.com"));
        assert!(is_same(contact, "sip:caller@host5.example.net;lr;name=value%2541"));
        assert!(!is_same(contact, "sip:caller@host5.example.net;lr;name=valueA"));
    }
    fn escnull_has_two_different_contacts(case = "valid/escnull") -> 405 {
        let [one, other] = case.contacts()[..] else { panic!("there are two") };
        assert!(!is_same(one.uri, other.uri.as_str()));
    }
    fn esc02_is_not_unescaped_outside_its_uris(case = "valid/esc02") -> 501 {
        let users: Vec<_> = case.contacts().iter().map(|contact| contact.uri.user).collect();
        assert_eq!(users, ["alias1", "alias3"]);
    }
    fn lwsdisp_needs_no_space_after_its_display_name(case = "valid/lwsdisp") -> 200 {
        assert_eq!(case.request().address(Name::From).unwrap().uri.user, "caller");
    }
    fn longreq_keeps_its_long_values_and_34_vias(case = "valid/longreq") -> 488 {
        case.has_vias(34);
        assert_eq!(case.response().header("From"), case.request().get(Name::From).unwrap());
    }
    fn dblreq_ends_where_its_content_length_says(case = "valid/dblreq") -> 405 {
        assert!(case.request().body.is_empty());
        assert_eq!(case.response().header("CSeq"), "8 REGISTER");
    }
    fn semiuri_has_its_semicolon_in_the_user_part(case = "valid/semiuri") -> 200 {
        let uri = case.request().uri();
        assert_eq!((uri.user, uri.params.as_str()), ("user;par=u%40example.net", ""));
    }
    fn transports_may_be_unknown_in_lower_vias(case = "valid/transports") -> 200 {
        case.has_vias(5);
        assert!(case.response().headers("Via")[3].starts_with("SIP/2.0/UNKNOWN t4."));
    }
    fn mpart01_keeps_its_binary_part_intact(case = "valid/mpart01") -> 404 {
        let body = Body::of(case.request()).unwrap();
        let [text, binary] = &body.parts[..] else { panic!("there are two") };
        assert_eq!(text.content, "Hello");
        // A DER sequence of 0x152 bytes, and then the closing boundary.
        assert!(binary.content.starts_with(&[0x30, 0x82, 0x01, 0x52]));
        assert_eq!(binary.content.len(), 4 + 0x152);
        assert!(case.bytes.ends_with(&[&binary.content, &b"\r\n--7a9cbec02ceef655--\r\n"[..]].concat()));
    }
    fn unreason_is_a_response_with_a_utf_8_reason(case = "valid/unreason") -> None {
        case.is_response(200);
    }
    fn noreason_is_a_response_with_an_empty_reason(case = "valid/noreason") -> None {
        case.is_response(100);
    }

    fn badinv01_gets_400_for_stray_separators(case = "invalid/badinv01") -> 400 {
        case.is_malformed("Via");
    }
    fn clerr_gets_400_for_a_short_body_and_is_waited_for_on_a_stream(case = "invalid/clerr") -> 400 {
        case.is_malformed("Content-Length is 9999");
        assert_eq!(case.on_a_stream(), None);
    }
    fn ncl_gets_400_for_a_negative_length_and_ends_a_stream(case = "invalid/ncl") -> 400 {
        case.is_malformed("Content-Length");
        case.ends_a_stream();
    }
    fn scalar02_gets_400_for_its_cseq(case = "invalid/scalar02") -> 400 {
        case.is_malformed("CSeq");
    }
    fn scalarlg_is_dropped_for_its_cseq(case = "invalid/scalarlg") -> None {
        case.is_malformed("CSeq");
    }
    fn quotbal_gets_400_for_its_open_quote(case = "invalid/quotbal") -> 400 {
        case.is_malformed("To is malformed");
        assert_eq!(case.response().flow.remote.port(), 5050);
    }
    fn ltgtruri_gets_400_for_a_request_uri_in_brackets(case = "invalid/ltgtruri") -> 400 {
        case.is_malformed("Request-URI");
    }
    fn lwsruri_gets_400_for_a_space_in_the_request_uri(case = "invalid/lwsruri") -> 400 {
        case.is_malformed("request line");
    }
    fn lwsstart_has_its_extra_spaces_ignored(case = "invalid/lwsstart") -> 488 {
        case.deviates("start-line");
    }
    fn trws_has_its_trailing_spaces_ignored(case = "invalid/trws") -> 200 {
        case.deviates("start-line");
    }
    fn escruri_gets_400_for_headers_in_the_request_uri(case = "invalid/escruri") -> 400 {
        case.is_malformed("holds headers");
    }
    fn baddate_has_its_date_ignored(case = "invalid/baddate") -> 488 {
        case.deviates("malformed-header");
    }
    // The method is judged before any header is (RFC 3261 8.2.1).
    fn regbadct_is_refused_before_its_contact_matters(case = "invalid/regbadct") -> 405 {
        assert!(case.request().address(Name::Contact).is_none());
    }
    fn badaspec_gets_400_for_spaces_inside_brackets(case = "invalid/badaspec") -> 400 {
        case.is_malformed("To is malformed");
    }
    fn baddn_gets_400_for_a_display_name_without_quotes(case = "invalid/baddn") -> 400 {
        case.is_malformed("needs quotes");
    }
    fn badvers_gets_505(case = "invalid/badvers") -> 505 {
        case.is_malformed("SIP/7.0");
    }
    fn mismatch01_gets_400_for_another_method_in_cseq(case = "invalid/mismatch01") -> 400 {
        case.is_malformed("CSeq says INVITE");
    }
    fn mismatch02_gets_501_for_its_unknown_method(case = "invalid/mismatch02") -> 501 {
        case.is_malformed("NEWMETHOD");
    }
    fn bigcode_is_dropped_for_its_status(case = "invalid/bigcode") -> None {
        case.is_malformed("status code");
    }

    fn badbranch_is_matched_as_rfc_2543_would(case = "other/badbranch") -> 200 {
        assert!(!case.request().has_unique_branch());
        case.deviates("old-branch");
    }
    fn insuf_gets_400_for_its_missing_headers(case = "other/insuf") -> 400 {
        case.is_malformed("is missing");
    }
    fn unkscm_gets_416(case = "other/unkscm") -> 416 {
        assert_eq!(case.request().uri().scheme, Scheme::Other);
    }
    fn novelsc_gets_416(case = "other/novelsc") -> 416 {
        assert_eq!(case.request().uri().as_str(), "soap.beep://192.0.2.103:3002");
    }
    fn unksm2_may_have_unknown_schemes_in_its_addresses(case = "other/unksm2") -> 405 {
        for name in [Name::To, Name::From, Name::Contact] {
            assert_eq!(case.request().address(name).unwrap().uri.scheme, Scheme::Other);
        }
    }
    fn bext01_gets_420_for_require_and_not_for_proxy_require(case = "other/bext01") -> 420 {
        let unsupported = case.response().list("Unsupported");
        assert_eq!(unsupported, ["nothingSupportsThis", "nothingSupportsThisEither"]);
    }
    fn invut_gets_415_with_accept(case = "other/invut") -> 415 {
        assert!(case.response().list("Accept").contains(&"application/sdp"));
    }
    fn regaut01_may_have_an_unknown_authorization_scheme(case = "other/regaut01") -> 405 {
        assert!(case.request().deviations.is_empty());
    }
    fn multi01_gets_400_for_repeated_headers(case = "other/multi01") -> 400 {
        case.is_malformed("more than one");
    }
    fn mcl01_gets_400_for_two_lengths_and_ends_a_stream(case = "other/mcl01") -> 400 {
        case.is_malformed("more than one Content-Length");
        case.ends_a_stream();
    }
    fn bcast_is_dropped_and_not_broadcast(case = "other/bcast") -> None {
        case.is_response(200);
    }
    fn zeromf_is_served_since_we_are_no_proxy(case = "other/zeromf") -> 200 {
        assert!(case.request().deviations.is_empty());
    }
    fn cparam01_has_a_parameter_of_contact(case = "other/cparam01") -> 405 {
        let contact = case.contacts()[0];
        assert!(contact.params.has("unknownparam") && !contact.uri.params.has("unknownparam"));
    }
    fn cparam02_has_a_parameter_of_the_uri(case = "other/cparam02") -> 405 {
        let contact = case.contacts()[0];
        assert!(contact.uri.params.has("unknownparam") && !contact.params.has("unknownparam"));
    }
    fn regescrt_keeps_the_header_in_its_contact(case = "other/regescrt") -> 405 {
        assert_eq!(case.contacts()[0].uri.headers, "Route=%3Csip:sip.example.com%3E");
    }
    fn sdp01_gets_406(case = "other/sdp01") -> 406 {
        case.response().has("application/sdp");
    }
    // It names a user other than the PSI.
    fn inv2543_is_read_without_branch_tag_or_length(case = "other/inv2543") -> 404 {
        assert!(case.request().body.starts_with(b"v=0") && case.bytes.ends_with(&case.request().body));
        case.deviates("old-branch");
        case.deviates("missing-header");
    }
}
