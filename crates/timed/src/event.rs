//! What can happen to a network at a given time, and the words for it.

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;

use treegate_model::config::{Intent, Kind, Source, suggestion};
use treegate_model::network::{LinkId, Nanos, NodeId};
use treegate_model::text::parse_share;
use treegate_model::{Config, Error, InputError};
use treegate_wire::ip;

const FORMS: &str = "`link A B down|unplug|up`, `link A B loss 1%`, `switch S stop|start`, `controller stop|start`, \
    `join HOST GROUP`, `leave HOST GROUP`, `post groups|streams {...}` or `delete groups|streams NAME`";
const SUBJECTS: [&str; 7] = ["link", "switch", "controller", "join", "leave", "post", "delete"];

/// A fault, its end, or something that a host or an operator does. Events of links hold for both directions.
#[derive(Clone)]
#[non_exhaustive]
pub enum Event {
    /// The cable loses every frame, in silence.
    LinkDown(LinkId),
    /// It loses its carrier too. With `failover`, its switches see that at once.
    LinkUnplugged(LinkId),
    /// Mends either.
    LinkUp(LinkId),
    /// The cable loses each frame with this chance, from 0 to 1.
    Loss(LinkId, f64),
    /// The switch loses its entries and the frames in its queues.
    SwitchStop(NodeId),
    /// It comes back empty for the controller to program. Without a controller, it gets the plan's entries.
    SwitchStart(NodeId),
    /// As by `kill -9`. The switches keep their entries.
    ControllerStop,
    /// It starts again from its stored state.
    ControllerStart,
    /// The host joins the group by IGMPv3 or MLDv2, and from then on answers queries.
    Join(NodeId, IpAddr),
    /// It leaves again.
    Leave(NodeId, IpAddr),
    /// The controller's API gets this.
    Request(Request),
}

/// A POST or DELETE for the controller's API.
#[derive(Clone)]
pub struct Request(pub(crate) treegate_controller::Request);

impl Request {
    /// `route` is `groups` or `streams`. `body` has the keys of the config, as YAML or JSON.
    pub fn post(route: &str, body: &str) -> Result<Self, Error> {
        let invalid = |error: InputError| Error::Argument(error.brief());
        let json = Source::new(Path::new("request"), body).yaml().map_err(invalid)?;
        let intent = Intent::new(kind(route)?, json).map_err(invalid)?;
        Ok(Self(treegate_controller::Request::Add(Arc::new(intent))))
    }

    /// Removes a group or a stream that was posted.
    pub fn delete(route: &str, name: &str) -> Result<Self, Error> {
        Ok(Self(treegate_controller::Request::Remove(kind(route)?, name.to_owned())))
    }
}

fn kind(route: &str) -> Result<Kind, Error> {
    match route.trim_start_matches("/v1/") {
        "groups" => Ok(Kind::Group),
        "streams" => Ok(Kind::Stream),
        _ => Err(Error::Argument(format!("a request is for `groups` or `streams`, not `{route}`"))),
    }
}

impl Event {
    /// Reads words such as `link s1 s2 down`. A name with a space takes quotes. Two switches with parallel links give
    /// an event for each link, unless one is named with its port, as in `s1:3`.
    pub fn parse(text: &str, config: &Config) -> Result<Vec<Self>, Error> {
        // A body is YAML, with quotes of its own.
        if let ("post", rest) = first_word(text) {
            let (route, body) = first_word(rest);
            return Ok(vec![Self::Request(Request::post(route, body)?)]);
        }
        let words = shlex::split(text).ok_or_else(|| Error::Argument("a quote is not closed".to_owned()))?;
        let words: Vec<&str> = words.iter().map(String::as_str).collect();
        let on_links = |a: &str, b: &str, event: &dyn Fn(LinkId) -> Self| {
            Ok(config.links_joining(a, b)?.into_iter().map(event).collect())
        };
        let event = match words[..] {
            ["link", a, b, "down"] => return on_links(a, b, &Self::LinkDown),
            ["link", a, b, "unplug"] => return on_links(a, b, &Self::LinkUnplugged),
            ["link", a, b, "up"] => return on_links(a, b, &Self::LinkUp),
            ["link", a, b, "loss", share] => {
                let chance = parse_share(share).map_err(|cause| Error::Argument(cause.to_owned()))?;
                return on_links(a, b, &|link| Self::Loss(link, chance));
            }
            ["switch", name, "stop"] => Self::SwitchStop(config.switch(name)?),
            ["switch", name, "start"] => Self::SwitchStart(config.switch(name)?),
            ["controller", "stop"] => Self::ControllerStop,
            ["controller", "start"] => Self::ControllerStart,
            ["join", host, address] => Self::Join(config.host(host)?, group(config, address)?),
            ["leave", host, address] => Self::Leave(config.host(host)?, group(config, address)?),
            ["delete", route, name] => Self::Request(Request::delete(route, name)?),
            _ => {
                let unknown = words.first().filter(|word| !SUBJECTS.contains(word));
                let help =
                    unknown.and_then(|word| suggestion(word, SUBJECTS)).map(|help| format!("; {help}"));
                return Err(Error::Argument(format!("expected {FORMS}{}", help.unwrap_or_default())));
            }
        };
        Ok(vec![event])
    }

    /// The same after a time, as in `20ms link s1 s2 down`.
    #[doc(hidden)]
    pub fn parse_timed(text: &str, config: &Config) -> Result<(Nanos, Vec<Self>), Error> {
        let (time, rest) = first_word(text);
        let time = time
            .parse()
            .map_err(|cause| Error::Argument(format!("an event begins with its time: {cause}")))?;
        Ok((time, Self::parse(rest, config)?))
    }

    /// Whether it makes sense only beside a controller.
    #[doc(hidden)]
    pub fn needs_controller(&self) -> bool {
        matches!(
            self,
            Self::ControllerStop
                | Self::ControllerStart
                | Self::Join(..)
                | Self::Leave(..)
                | Self::Request(_)
        )
    }
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
}

/// A group's name in the config, or any group's address.
pub(crate) fn group(config: &Config, text: &str) -> Result<IpAddr, Error> {
    let listed = config.groups.iter().find(|group| group.name == text).map(|group| group.address);
    listed
        .or_else(|| text.parse().ok().filter(|&address| ip::is_routable_group(address)))
        .ok_or_else(|| Error::Argument(format!("`{text}` is neither a group's name nor a multicast address")))
}
