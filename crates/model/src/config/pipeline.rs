//! A switch's `pipeline`.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use prost::Message;
use serde_saphyr::Spanned;
use treegate_p4info::messages::P4Info;
use treegate_p4info::{Feature, Library, text};

use super::topology::Unique;
use super::{InputError, Source, schema};
use crate::network::{Network, P4InfoFile, Pipeline, Target};

/// Reads each switch's keys, and each P4Info once.
pub struct Pipelines<'a> {
    source: &'a Source,
    defaults: Option<&'a Spanned<schema::Pipeline>>,
    files: BTreeMap<PathBuf, Arc<P4InfoFile>>,
    relays: Unique<'a, SocketAddr>,
}

impl<'a> Pipelines<'a> {
    pub fn new(source: &'a Source, defaults: &'a schema::Defaults) -> Self {
        Self {
            source,
            defaults: defaults.pipeline.as_ref(),
            files: BTreeMap::new(),
            relays: Unique::new(source),
        }
    }

    /// Each key is the switch's own, or else that of `defaults`.
    pub fn build(
        &mut self,
        own: Option<&Spanned<schema::Pipeline>>,
        target: &Target,
    ) -> Result<Option<Pipeline>, InputError> {
        let source = self.source;
        if !matches!(target, Target::Bmv2 | Target::Tofino(_)) {
            return own.map_or(Ok(None), |own| {
                Err(source.error(own, "only BMv2 and Tofino run a program of your own"))
            });
        }
        let Some(place) = own.or(self.defaults) else { return Ok(None) };
        let layers = [own, self.defaults];
        let key = |pick: fn(&schema::Pipeline) -> &Option<Spanned<String>>| {
            layers.into_iter().flatten().find_map(|keys| pick(&keys.value).as_ref())
        };
        let (Some(p4info), Some(binary)) = (key(|keys| &keys.p4info), key(|keys| &keys.binary)) else {
            return Err(source.error(place, "a `pipeline` needs both `p4info` and `binary`"));
        };
        let path = |item: &Spanned<String>| source.folder().join(&item.value);
        let file = self.p4info(p4info)?;
        if file.library.is_for_tofino() != target.chip().is_some() {
            let architecture = if file.library.is_for_tofino() { "TNA" } else { "v1model" };
            return Err(source.error(
                p4info,
                format!("this program is for {architecture}, which is not the switch's `target`"),
            ));
        }
        Ok(Some(Pipeline {
            p4info: file,
            binary: path(binary),
            entries: key(|keys| &keys.entries).map(path),
            relay: key(|keys| &keys.relay).map(|item| self.relay(item, target)).transpose()?,
        }))
    }

    fn p4info(&mut self, item: &Spanned<String>) -> Result<Arc<P4InfoFile>, InputError> {
        let path = self.source.folder().join(&item.value);
        if let Some(file) = self.files.get(&path) {
            return Ok(file.clone());
        } else if !path.is_file() {
            return Err(self.source.error(item, format!("there is no file {}", path.display())));
        }
        let (encoded, program) = read(&path)?;
        let help = "`treegate export p4 --output DIR` writes the library to compile it with";
        let library =
            Library::find(&program).map_err(|cause| self.source.error(item, cause).help(help.to_owned()))?;
        if library.is_alone() {
            return Err(self.source.error(item, "this is treegate's own program, which needs no `pipeline`"));
        }
        let file = Arc::new(P4InfoFile::new(path.clone(), encoded, library));
        Ok(self.files.entry(path).or_insert(file).clone())
    }

    fn relay(&mut self, item: &Spanned<String>, target: &Target) -> Result<SocketAddr, InputError> {
        if target.chip().is_some_and(|chip| chip.server == crate::network::Server::BfRuntime) {
            return Err(self
                .source
                .error(item, "BF Runtime needs no relay, since it lets several clients write"));
        }
        let address =
            item.value.trim().parse::<SocketAddr>().ok().filter(|address| address.ip().is_loopback());
        let address = address.ok_or_else(|| {
            self.source.error(
                item,
                "a relay lets anyone write, so it needs a loopback address, as in \"127.0.0.1:9559\"",
            )
        })?;
        self.relays.claim(address, item.referenced, || format!("the relay {address}"))?;
        Ok(address)
    }
}

/// In the binary format, or else as text.
fn read(path: &Path) -> Result<(Vec<u8>, P4Info), InputError> {
    let bytes = Source::read_bytes(path)?;
    if let Ok(program) = P4Info::decode(&*bytes)
        && !program.tables.is_empty()
    {
        return Ok((bytes, program));
    }
    let help = || "p4c writes a P4Info with `--p4runtime-files NAME.txtpb`, or `NAME.bin`".to_owned();
    let source = Source::decode(path, &bytes).map_err(|error| error.help(help()))?;
    let encoded = text::to_binary(&source.text)
        .map_err(|error| source.error_at_byte(error.byte, 1, error.message).help(help()))?;
    let program = P4Info::decode(&*encoded)
        .map_err(|cause| InputError::new(path, format!("this is no P4Info: {cause}")))?;
    Ok((encoded, program))
}

/// An error at `item` if a switch's program lacks the feature.
pub fn require<T>(
    source: &Source,
    network: &Network,
    item: &Spanned<T>,
    feature: Feature,
) -> Result<(), InputError> {
    let help = || format!("define {} before the library is included, and compile again", feature.define());
    network.require(feature).map_err(|cause| source.error(item, cause).help(help()))
}
