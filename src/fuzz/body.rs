//! SDP and the XML bodies. Each reader gets every input, and what it has read must read the same
//! once we have written it.

use bytes::Bytes;

use super::owned;
use crate::floor::Talk;
use crate::mcptt::conference::{Followed, Roster};
use crate::mcptt::identity::{GroupId, Identity, UserId};
use crate::mcptt::info::{Info, SessionType};
use crate::mcptt::presence::{self, Publication};
use crate::mcptt::regroup::Regroup;
use crate::mcptt::sdp::{self, Codec, Description, Origin, Outline};
use crate::mcptt::user_presence::UserPresence;
use crate::mcptt::xml::Element;
use crate::mcptt::{poc_settings, resource_list};
use crate::sip::body::{Body, Part};
use crate::sip::deviation::Deviations;

pub(super) fn check(input: &[u8]) {
    check_sdp(input);
    match Element::parse(input) {
        // It goes into a Warning header and the log.
        Err(cause) => assert!(!cause.is_empty() && !cause.contains(char::is_control), "{cause}"),
        Ok(root) => {
            check_xml(input, has_unwritable_text(&root));
            // With a comment at its end, a document is left to quick-xml.
            if let Ok(text) = str::from_utf8(input) {
                assert_eq!(Element::parse(format!("{text}<!---->").as_bytes()), Ok(root));
            }
        }
    }
}

/// XML 1.0 has no way to write most control characters, so those do not come back.
fn has_unwritable_text(root: &Element) -> bool {
    let shown = format!("{root:?}");
    shown.contains("\\u{") || shown.contains("\\0")
}

fn check_xml(input: &[u8], is_lossy: bool) {
    fn same<T: PartialEq + std::fmt::Debug>(is_lossy: bool, again: T, first: T) {
        assert!(is_lossy || again == first, "{first:?} has become {again:?}");
    }
    let group = GroupId(Identity::parse("sip:g@h").unwrap());
    let user = UserId(Identity::parse("sip:u@h").unwrap());
    let _ = (poc_settings::answer_mode(input), presence::listed_clients(input));

    if let Ok(mut info) = Info::parse(input, &mut Deviations::default()) {
        info.session_type.take_if(|kind| *kind == SessionType::Other);
        let mut deviations = Deviations::default();
        let again = Info::parse(&info.to_part().content, &mut deviations);
        same(is_lossy, (again.ok(), deviations), (Some(info), Deviations::default()));
    }
    if let Ok(Some(it)) = Publication::parse(input, &group, &user) {
        let again = Publication::parse(&it.to_part(&group, &user).content, &group, &user);
        same(is_lossy, again.ok().flatten(), Some(it));
    }
    if let Ok(it) = UserPresence::parse(input) {
        same(is_lossy, UserPresence::parse(&it.to_part().content).ok(), Some(it));
    }
    if let Ok(it) = Regroup::parse(input) {
        assert_eq!(Regroup::parse(&it.to_part().content).unwrap(), it);
    }
    if let Ok(it) = Talk::parse(input) {
        assert_eq!(Talk::parse(&it.to_part().content).unwrap(), it);
    }
    if let Ok(targets) = resource_list::targets(input) {
        let written = resource_list::write(targets.iter().map(|(uri, hides)| (&**uri, *hides)));
        same(is_lossy, resource_list::targets(&written.content).unwrap(), targets);
    }
    let list = Part::new(resource_list::MEDIA_TYPE, Bytes::copy_from_slice(input));
    let _ =
        resource_list::entries(&Body { parts: [list].into_iter().collect(), ..Body::default() });

    let (mut first, mut again) = (Followed::default(), Followed::default());
    if first.apply(input).is_ok() {
        let mut roster = Roster::new(&group, 1, false);
        first.users.iter().for_each(|user| roster.connected(user));
        again.apply(&roster.finish().content).unwrap();
        assert_eq!(again.users, first.users);
    }
}

fn check_sdp(input: &[u8]) {
    let codecs = [Codec::AMR_WB, Codec::PCMU];
    let _ = sdp::destinations(input);
    let Ok(offer) = Description::parse(input, &codecs, &mut Deviations::default()) else { return };
    let (speech, floor) = (&offer.speech, offer.floor.map(|floor| floor.params));
    let written = Origin::new(1).write(&Outline {
        address: [192, 0, 2, 1].into(),
        speech_port: 2,
        floor_port: 4,
        lines: &offer.lines,
        profile: &speech.profile,
        formats: &speech.formats,
        traits: &speech.traits,
        direction: speech.direction,
        floor,
    });
    let text = str::from_utf8(&written.content).unwrap();
    assert!(text.split("\r\n").all(|line| !line.contains(['\r', '\n', '\0'])), "{text:?}");
    let again = Description::parse(&written.content, &codecs, &mut Deviations::default());
    let again = again.unwrap_or_else(|why| panic!("{why}: {text:?}"));
    assert_eq!((again.lines, again.floor.map(|floor| floor.params)), (offer.lines, floor));
    assert_eq!(
        (&again.speech.formats, again.speech.direction),
        (&speech.formats, speech.direction)
    );
}

pub(super) fn seeds() -> Vec<Vec<u8>> {
    owned(&[
        "v=0\r\no=- 1 1 IN IP4 192.0.2.1\r\ns=-\r\nc=IN IP4 192.0.2.1\r\nt=0 0\r\na=sendrecv\r\n\
         m=audio 4000 RTP/AVP 96 97 0\r\ni=speech\r\nb=AS:38\r\na=rtpmap:96 AMR-WB/16000/1\r\n\
         a=fmtp:96 mode-change-capability=2;max-red=0\r\na=rtpmap:97 AMR-WB/16000\r\n\
         a=fmtp:97 octet-align=1\r\na=ptime:20\r\na=ssrc:7 cname:a\r\na=rtcp:4001\r\n\
         m=video 4004 RTP/AVP 98\r\nm=application 4002 udp MCPTT\r\nc=IN IP6 ::1\r\n\
         a=fmtp:MCPTT mc_queueing;mc_priority=5;mc_granted;mc_implicit_request;mc_ssrc=9\r\n",
        r#"<?xml version="1.0" encoding="UTF-8"?><mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0">
<mcptt-Params><session-type>prearranged</session-type>
<mcptt-request-uri type="Normal"><mcpttURI>sip:g@h</mcpttURI></mcptt-request-uri>
<mcptt-calling-user-id><mcpttURI>sip:u@h</mcpttURI></mcptt-calling-user-id>
<emergency-ind><mcpttBoolean>true</mcpttBoolean></emergency-ind><alert-ind>0</alert-ind>
<mc-org>A</mc-org><floor-state>floor-taken</floor-state>
<mcptt-client-id><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id></mcptt-Params></mcpttinfo>"#,
        r#"<m:mcpttinfo xmlns:m='urn:3gpp:ns:mcpttInfo:1.0'><!-- c --><m:mcptt-Params>
<m:mc-org>A &amp; &#66;<![CDATA[<é>]]></m:mc-org><?p i?></m:mcptt-Params></m:mcpttinfo>"#,
        r#"<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:m="urn:3gpp:ns:mcpttPresInfo:1.0" entity="sip:g@h">
<tuple id="sip:u@h"><status><m:affiliation client="urn:uuid:1" group="sip:g@h" status="affiliated"/>
</status></tuple><m:p-id>1</m:p-id></presence>"#,
        r#"<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" state="full" version="1">
<users><user entity="sip:u@h"><endpoint><status>connected</status></endpoint></user>
<user entity="sip:v@h" state="deleted"/></users></conference-info>"#,
        r#"<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists" xmlns:c="urn:ietf:params:xml:ns:copycontrol">
<list><entry uri="sip:u@h" c:anonymize="true"/><list><entry uri="tel:1"/></list></list></resource-lists>"#,
        r#"<mcpttregroup xmlns="urn:3gpp:ns:preconfiguredRegroup:1.0"><mcpttregroup-Params>
<preconfig-group-id><preconfigured-group>sip:p@h</preconfigured-group></preconfig-group-id>
<mcptt-regroup-uri>sip:r@h</mcptt-regroup-uri><groups-for-regroup><group>sip:g@h</group></groups-for-regroup>
<users-for-regroup/><regroup-action>create</regroup-action></mcpttregroup-Params></mcpttregroup>"#,
        r#"<mcptt-floor-request xmlns="urn:3gpp:ns:mcpttFloorRequest:1.0"><ssrc>1</ssrc>
<floor-priority>2</floor-priority><user-id>sip:u@h</user-id><track-info>
<queueing-capability>1</queueing-capability><floor-participant-reference>3</floor-participant-reference>
</track-info><floor-indicator>32768</floor-indicator></mcptt-floor-request>"#,
        r#"<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings"><entity id="a">
<am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>"#,
    ])
}
