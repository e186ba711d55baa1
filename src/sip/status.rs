//! Reason phrases (RFC 3261 21). rsip prints them without their spaces.

use rsip::{StatusCode, StatusCodeKind};

pub(crate) fn reason_phrase(status: u16) -> &'static str {
    match StatusCode::from(status) {
        StatusCode::Trying => "Trying",
        StatusCode::Ringing => "Ringing",
        StatusCode::SessionProgress => "Session Progress",
        StatusCode::OK => "OK",
        StatusCode::MovedTemporarily => "Moved Temporarily",
        StatusCode::BadRequest => "Bad Request",
        StatusCode::Unauthorized => "Unauthorized",
        StatusCode::Forbidden => "Forbidden",
        StatusCode::NotFound => "Not Found",
        StatusCode::MethodNotAllowed => "Method Not Allowed",
        StatusCode::NotAcceptable => "Not Acceptable",
        StatusCode::RequestTimeout => "Request Timeout",
        StatusCode::Gone => "Gone",
        StatusCode::ConditionalRequestFailed => "Conditional Request Failed",
        StatusCode::RequestEntityTooLarge => "Request Entity Too Large",
        StatusCode::UnsupportedMediaType => "Unsupported Media Type",
        StatusCode::UnsupportedUriScheme => "Unsupported URI Scheme",
        StatusCode::BadExtension => "Bad Extension",
        StatusCode::ExtensionRequired => "Extension Required",
        StatusCode::SessionIntervalTooSmall => "Session Interval Too Small",
        StatusCode::IntervalTooBrief => "Interval Too Brief",
        StatusCode::BadInfoPackage => "Bad Info Package",
        StatusCode::TemporarilyUnavailable => "Temporarily Unavailable",
        StatusCode::CallTransactionDoesNotExist => "Call/Transaction Does Not Exist",
        StatusCode::LoopDetected => "Loop Detected",
        StatusCode::BusyHere => "Busy Here",
        StatusCode::RequestTerminated => "Request Terminated",
        StatusCode::NotAcceptableHere => "Not Acceptable Here",
        StatusCode::BadEvent => "Bad Event",
        StatusCode::RequestPending => "Request Pending",
        StatusCode::ServerInternalError => "Server Internal Error",
        StatusCode::NotImplemented => "Not Implemented",
        StatusCode::BadGateway => "Bad Gateway",
        StatusCode::ServiceUnavailable => "Service Unavailable",
        StatusCode::ServerTimeOut => "Server Time-out",
        StatusCode::VersionNotSupported => "Version Not Supported",
        StatusCode::MessageTooLarge => "Message Too Large",
        StatusCode::BusyEverywhere => "Busy Everywhere",
        StatusCode::Decline => "Decline",
        StatusCode::DoesNotExistAnywhere => "Does Not Exist Anywhere",
        StatusCode::NotAcceptableGlobal => "Not Acceptable",
        other => match other.kind() {
            StatusCodeKind::Provisional => "Session Progress",
            StatusCodeKind::Successful => "OK",
            StatusCodeKind::Redirection => "Redirection",
            StatusCodeKind::RequestFailure => "Request Failure",
            StatusCodeKind::ServerFailure => "Server Failure",
            StatusCodeKind::GlobalFailure | StatusCodeKind::Other => "Global Failure",
        },
    }
}

/// The status under which a callee's refusal reaches the caller. One that asks for something on
/// its own hop, such as credentials, would only mislead.
pub(crate) fn forwardable(status: u16) -> u16 {
    match status {
        ..=399 | 401 | 405 | 407 | 415 | 420..=423 | 481 | 487 | 491 | 494 => 480,
        _ => status,
    }
}
