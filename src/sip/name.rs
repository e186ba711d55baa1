//! The names of methods, and of the headers that we read or write.

use super::Method;

const METHODS: [(&str, Method); 14] = [
    ("INVITE", Method::Invite),
    ("ACK", Method::Ack),
    ("BYE", Method::Bye),
    ("CANCEL", Method::Cancel),
    ("OPTIONS", Method::Options),
    ("PRACK", Method::PRack),
    ("UPDATE", Method::Update),
    ("INFO", Method::Info),
    ("MESSAGE", Method::Message),
    ("SUBSCRIBE", Method::Subscribe),
    ("NOTIFY", Method::Notify),
    ("PUBLISH", Method::Publish),
    ("REFER", Method::Refer),
    ("REGISTER", Method::Register),
];

/// Methods are case-sensitive (RFC 3261 7.1), which rsip's own reader ignores.
pub(crate) fn parse_method(text: &str) -> Option<Method> {
    METHODS.iter().find_map(|&(name, method)| (name == text).then_some(method))
}

pub(crate) fn method_name(method: Method) -> &'static str {
    METHODS.iter().find(|(_, known)| *known == method).map_or("", |(name, _)| name)
}

macro_rules! header_names {
    ($($variant:ident = $text:literal $(| $compact:literal)?,)*) => {
        #[derive(Debug, Clone, Copy, PartialEq, Eq)]
        pub(crate) enum Name {
            $($variant,)*
        }

        const _: () = assert!([$($text),*].len() <= u64::BITS as usize, "each name needs a bit");

        impl Name {
            pub fn bit(self) -> u64 {
                1 << self as u32
            }

            /// Takes any letter case and the compact forms. `None` is a header of no use to us.
            pub fn parse(text: &[u8]) -> Option<Self> {
                $(if text == $text.as_bytes() {
                    return Some(Self::$variant);
                })*
                Self::parse_unusual(text)
            }

            #[cold]
            fn parse_unusual(text: &[u8]) -> Option<Self> {
                let is = |name: &str| text.eq_ignore_ascii_case(name.as_bytes());
                $(if is($text) $(|| is($compact))? {
                    return Some(Self::$variant);
                })*
                None
            }

            /// What a line of this header starts with.
            #[inline]
            pub fn label(self) -> &'static str {
                match self {
                    $(Self::$variant => concat!($text, ": "),)*
                }
            }

            pub fn as_str(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}

header_names! {
    Via = "Via" | "v",
    From = "From" | "f",
    To = "To" | "t",
    CallId = "Call-ID" | "i",
    CSeq = "CSeq",
    Contact = "Contact" | "m",
    ContentLength = "Content-Length" | "l",
    ContentType = "Content-Type" | "c",
    MaxForwards = "Max-Forwards",
    Accept = "Accept",
    AcceptContact = "Accept-Contact" | "a",
    AcceptEncoding = "Accept-Encoding",
    Allow = "Allow",
    AllowEvents = "Allow-Events" | "u",
    AnswerMode = "Answer-Mode",
    Authorization = "Authorization",
    ContentDisposition = "Content-Disposition",
    ContentEncoding = "Content-Encoding" | "e",
    ContentId = "Content-ID",
    Date = "Date",
    Event = "Event" | "o",
    Expires = "Expires",
    InfoPackage = "Info-Package",
    MinExpires = "Min-Expires",
    MinSe = "Min-SE",
    PAnswerState = "P-Answer-State",
    PAssertedIdentity = "P-Asserted-Identity",
    PAssertedService = "P-Asserted-Service",
    Path = "Path",
    PPreferredIdentity = "P-Preferred-Identity",
    PPreferredService = "P-Preferred-Service",
    PRefusedUriList = "P-Refused-URI-List",
    Privacy = "Privacy",
    PrivAnswerMode = "Priv-Answer-Mode",
    ProxyAuthenticate = "Proxy-Authenticate",
    ProxyAuthorization = "Proxy-Authorization",
    RAck = "RAck",
    Reason = "Reason",
    RecordRoute = "Record-Route",
    RecvInfo = "Recv-Info",
    ReferredBy = "Referred-By" | "b",
    ReferSub = "Refer-Sub",
    ReferTo = "Refer-To" | "r",
    RejectContact = "Reject-Contact" | "j",
    Replaces = "Replaces",
    Require = "Require",
    ResourcePriority = "Resource-Priority",
    RetryAfter = "Retry-After",
    Route = "Route",
    RSeq = "RSeq",
    SessionExpires = "Session-Expires" | "x",
    SipETag = "SIP-ETag",
    SipIfMatch = "SIP-If-Match",
    SubscriptionState = "Subscription-State",
    Supported = "Supported" | "k",
    TargetDialog = "Target-Dialog",
    Timestamp = "Timestamp",
    Unsupported = "Unsupported",
    Warning = "Warning",
    WwwAuthenticate = "WWW-Authenticate",
}

impl std::fmt::Display for Name {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(self.as_str())
    }
}
