//! NETCONF's messages: the `<hello>`, requests and their errors (RFC 6241), in both framings (RFC 6242, 4).

use std::io;
use std::time::Duration;

use tokio::io::{AsyncBufRead, AsyncBufReadExt, AsyncReadExt, AsyncWriteExt};
use treegate_device::dot1q::Failure;

use crate::ssh::Ssh;
use crate::xml::Element;

const BASE: &str = "urn:ietf:params:xml:ns:netconf:base:1.0";
const VERSION_1_1: &str = "urn:ietf:params:netconf:base:1.1";
const END_OF_MESSAGE: &[u8] = b"]]>]]>";
const MOST_MESSAGE_BYTES: u64 = 256 << 20;

/// A session with a server.
pub struct Client {
    ssh: Ssh,
    timeout: Duration,
    is_chunked: bool,
    messages: u64,
    /// Set once an exchange has failed, after which answers would be out of step.
    is_broken: bool,
    pub capabilities: Vec<String>,
}

/// Why a request has failed.
pub enum Error {
    /// The server's first `<rpc-error>`.
    Refused {
        operation: String,
        error: Element,
    },
    Lost(String),
}

impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        match error {
            Error::Lost(cause) => Self::Lost(cause),
            Error::Refused { operation, error } => {
                let words = |name| error.at(name).text.split_whitespace().collect::<Vec<_>>().join(" ");
                let message = Some(words("error-message"))
                    .filter(|text| !text.is_empty())
                    .unwrap_or(words("error-tag"));
                let place = [words("error-path"), words("error-info/bad-element")]
                    .into_iter()
                    .find(|text| !text.is_empty());
                let place = place.map(|place| format!(", at {place}")).unwrap_or_default();
                Self::Refused(format!(
                    "it has refused <{operation}>: {}{place}",
                    message.trim_end_matches('.')
                ))
            }
        }
    }
}

impl Client {
    pub async fn greet(ssh: Ssh, timeout: Duration) -> Result<Self, Error> {
        let mut client =
            Self { ssh, timeout, is_chunked: false, messages: 0, is_broken: false, capabilities: Vec::new() };
        let hello = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<hello xmlns=\"{BASE}\"><capabilities>\
             <capability>urn:ietf:params:netconf:base:1.0</capability><capability>{VERSION_1_1}</capability>\
             </capabilities></hello>"
        );
        let theirs = client.exchange(&hello, "hello").await?;
        client.capabilities =
            theirs.at("capabilities").all("capability").map(|one| one.text.clone()).collect();
        client.is_chunked = client.capabilities.iter().any(|capability| capability == VERSION_1_1);
        Ok(client)
    }

    /// `name` is one of RFC 6241, as in `candidate:1.0`, or its beginning.
    pub fn has(&self, name: &str) -> bool {
        let own = self
            .capabilities
            .iter()
            .filter_map(|one| one.strip_prefix("urn:ietf:params:netconf:capability:"));
        own.into_iter().any(|capability| capability.starts_with(name))
    }

    /// Returns the `<rpc-reply>`. Warnings are no errors.
    pub async fn call(&mut self, operation: &str, content: &str) -> Result<Element, Error> {
        self.messages += 1;
        let request = format!(
            "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n\
             <rpc message-id=\"{}\" xmlns=\"{BASE}\" xmlns:nc=\"{BASE}\"><{operation}>{content}</{operation}></rpc>",
            self.messages
        );
        let reply = self.exchange(&request, "rpc-reply").await?;
        let error =
            reply.all("rpc-error").find(|error| error.at("error-severity").text != "warning").cloned();
        error.map_or(Ok(reply), |error| Err(Error::Refused { operation: operation.to_owned(), error }))
    }

    async fn exchange(&mut self, request: &str, expected: &str) -> Result<Element, Error> {
        if std::mem::replace(&mut self.is_broken, true) {
            return Err(Error::Lost("the session has ended".to_owned()));
        }
        tracing::debug!(request, "netconf");
        let framed = match self.is_chunked {
            true => format!("\n#{}\n{request}\n##\n", request.len()),
            false => format!("{request}]]>]]>"),
        };
        let exchanging = async {
            self.ssh.input.write_all(framed.as_bytes()).await?;
            self.ssh.input.flush().await?;
            read_message(&mut self.ssh.output, self.is_chunked).await
        };
        let bytes = match tokio::time::timeout(self.timeout, exchanging).await {
            Ok(Ok(bytes)) => bytes,
            Ok(Err(cause)) => {
                return Err(Error::Lost(self.ssh.complaint().await.unwrap_or_else(|| cause.to_string())));
            }
            Err(_) => return Err(Error::Lost(format!("no answer within {:?}", self.timeout))),
        };
        match Element::parse(&String::from_utf8_lossy(&bytes)) {
            Ok(answer) if answer.name == expected => {
                self.is_broken = false;
                Ok(answer)
            }
            Ok(answer) => Err(Error::Lost(format!("it has sent <{}> instead of <{expected}>", answer.name))),
            Err(cause) => Err(Error::Lost(format!("its answer is no XML: {cause}"))),
        }
    }
}

async fn read_message(reader: impl AsyncBufRead + Unpin, is_chunked: bool) -> io::Result<Vec<u8>> {
    let ended = || io::Error::other("the connection has ended");
    let mut reader = reader.take(MOST_MESSAGE_BYTES);
    let mut message = Vec::new();
    if !is_chunked {
        while !message.ends_with(END_OF_MESSAGE) {
            if reader.read_until(b'>', &mut message).await? == 0 {
                return Err(ended());
            }
        }
        message.truncate(message.len() - END_OF_MESSAGE.len());
        return Ok(message);
    }
    loop {
        let mut line = Vec::new();
        if reader.read_until(b'\n', &mut line).await? == 0 {
            return Err(ended());
        }
        let size = match line.trim_ascii() {
            b"" => continue,
            b"##" => return Ok(message),
            header => {
                header.strip_prefix(b"#").and_then(|digits| str::from_utf8(digits).ok()?.parse::<u64>().ok())
            }
        };
        let size = size.ok_or_else(|| io::Error::other("it has sent a chunk without a size"))?;
        (&mut reader).take(size).read_to_end(&mut message).await?;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn both_framings_end_where_they_should() {
        let read = async |text: &str, is_chunked| read_message(text.as_bytes(), is_chunked).await.ok();
        assert_eq!(read("<a>]]></a>]]>]]><b/>", false).await.unwrap(), b"<a>]]></a>");
        assert_eq!(read("\n#3\n<a>\n#8\n\n##\n</a>\n##\n\n#1\nx", true).await.unwrap(), b"<a>\n##\n</a>");
        for broken in ["", "\n#9\n<a/>", "\n#x\n", "\n#99999999999999999999999\n", "<a/>]]>]]>"] {
            assert_eq!(read(broken, true).await, None);
        }
    }
}
