//! The warnings of TS 24.379 4.4.

use std::borrow::Cow;

use crate::sip::message::{Message, Response};
use crate::sip::name::Name;
use crate::sip::refusal::Refusal;
use crate::sip::syntax::{number, quoted_len, unquote};

/// A warning's text, and the status of the response that carries it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Warning {
    status: u16,
    pub text: &'static str,
}

impl Warning {
    /// `cause` is for the log. The response carries the standard's text alone.
    pub fn refusal(self, clause: &'static str, cause: impl Into<Cow<'static, str>>) -> Refusal {
        Refusal::new(self.status, clause, cause).warning(self.text)
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    /// Only the number counts, since the words differ between releases.
    pub fn is_in(self, message: &Message) -> bool {
        let own = self.text.split(' ').next();
        texts_in(message).any(|text| text.split(' ').next() == own)
    }
}

/// The text of each Warning that a message has.
pub(crate) fn texts_in(message: &Message) -> impl Iterator<Item = Cow<'_, str>> {
    let quoted = message.list(Name::Warning).filter_map(|value| value.get(value.find('"')?..));
    quoted.map(unquote)
}

/// The well-formed Warning values of a response, to be passed on to the caller.
pub(crate) fn warnings_in(response: &Response) -> impl Iterator<Item = &str> {
    let is_sound = |value: &&str| match value.splitn(3, ' ').collect::<Vec<_>>()[..] {
        [code, _, text] => {
            code.len() == 3 && number::<u16>(code).is_some() && quoted_len(text) == Some(text.len())
        }
        _ => false,
    };
    response
        .list(Name::Warning)
        .filter(|value| value.len() <= 300 && !value.contains(char::is_control))
        .filter(is_sound)
        .take(4)
}

macro_rules! warnings {
    ($($name:ident = $status:literal $text:literal;)*) => {
        $(pub(crate) const $name: Warning = Warning { status: $status, text: $text };)*
    };
}

warnings! {
    UNSERVED_USER = 403 "100 function not allowed due to missing service authorisation";
    UNSERVED_SESSION_TYPE = 403 "100 function not allowed due to an unsupported session type";
    TOO_MANY_SESSIONS = 403 "100 function not allowed due to too many pre-established sessions";
    NO_PREARRANGED_CALLS = 403 "101 user not authorised to make pre-arranged group calls";
    NOT_AUTHORISED = 403 "101 service authorisation failed";
    TOO_MANY_AFFILIATIONS = 486 "102 too many simultaneous affiliations";
    TOO_MANY_GROUP_CALLS = 486 "103 maximum simultaneous MCPTT group calls reached";
    NO_FOCUS = 403 "104 isfocus not assigned";
    NO_BROADCAST_SUBSCRIPTION = 480 "105 subscription not allowed in a broadcast group call";
    MAY_NOT_JOIN_CHAT = 403 "106 user not authorised to join chat group";
    NO_PRIVATE_CALLS = 403 "107 user not authorised to make private calls";
    NO_CHAT_CALLS = 403 "108 user not authorised to make chat group calls";
    PREARRANGED_DENIED = 403 "109 user not authorised to make prearranged group calls";
    DECLINED = 480 "110 user declined the call invitation";
    PROCEEDED = 200 "111 group call proceeded without all required group members";
    ABANDONED = 480 "112 group call abandoned due to required group members not part of the group session";
    ABANDONED_BY_ONE = 480 "112 group call abandoned due to required group member not part of the group session";
    NO_SUCH_GROUP = 404 "113 group document does not exist";
    NO_GROUP_DOCUMENT = 500 "114 unable to retrieve group document";
    GROUP_DISABLED = 403 "115 group is disabled";
    NOT_A_MEMBER = 403 "116 user is not part of the MCPTT group";
    GROUP_IS_PREARRANGED = 404 "117 the group identity indicated in the request is a prearranged group";
    GROUP_IS_CHAT = 404 "118 the group identity indicated in the request is a chat group";
    MAY_NOT_INITIATE = 403 "119 user is not authorised to initiate the group call";
    NOT_AFFILIATED = 403 "120 user is not affiliated to this group";
    MAY_NOT_JOIN = 403 "121 user is not allowed to join the group call";
    TOO_MANY_PARTICIPANTS = 486 "122 too many participants";
    SESSION_EXISTS = 200 "123 MCPTT session already exists";
    TOO_MANY_PRIVATE_CALLS = 486 "124 maximum number of private calls reached";
    NO_AUTOMATIC_COMMENCEMENT = 403 "125 user not authorised to make private call with automatic commencement";
    NO_MANUAL_COMMENCEMENT = 403 "126 user not authorised to make private call with manual commencement";
    MAY_NOT_BE_CALLED = 403 "127 user not authorised to be called in private call";
    FOCUS_ASSIGNED = 403 "128 isfocus already assigned";
    NO_SUCH_CALL = 404 "137 the indicated group call does not exist";
    NO_CONFERENCE_EVENTS = 403 "138 subscription of conference events not allowed";
    CANNOT_DECRYPT = 403 "140 unable to decrypt XML content";
    UNKNOWN_USER = 404 "141 user unknown to the participating function";
    NO_CONTROLLER = 404 "142 unable to determine the controlling function";
    NO_FORCED_ANSWER = 403 "143 not authorised to force auto answer";
    MAY_NOT_CALL_THEM = 403 "144 user not authorised to call this particular user";
    NO_CALLED_PARTY = 403 "145 unable to determine called party";
    NO_SERVICE_SETTINGS = 480 "146 T-PF unable to determine the service settings for the called user";
    MAY_CALL_TEMPORARY_GROUP = 200 "147 user is authorized to initiate a temporary group call";
    REGROUPED = 403 "148 group is regrouped";
    INFO_PENDING = 200 "149 SIP INFO request pending";
    INVALID_COMBINATION = 403 "150 invalid combinations of data received in MIME body";
    MAY_NOT_CREATE_REGROUP = 403 "160 user not authorised to request creation of a regroup";
    MAY_NOT_REMOVE_REGROUP = 403 "161 user not authorised to request removal of a regroup";
    NO_SUCH_REGROUP = 403 "163 the group identity indicated in the request does not exist";
    TOO_MANY_BINDINGS = 486 "164 maximum number of service authorizations reached";
    REGROUP_ID_IN_USE = 403 "165 group ID for regroup already in use";
    NO_CALL_ON_PRECONFIGURED = 403 "167 call is not allowed on the preconfigured group";
    NO_ALERT_ON_PRECONFIGURED = 403 "168 alert is not allowed on the preconfigured group";
}
