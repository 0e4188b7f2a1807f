//! Which of IEEE's YANG modules a device has, and in which of their forms.

use std::collections::BTreeMap;

use crate::xml::Element;

/// Where a port's settings are, and what they are called.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Style {
    /// IEEE 802.1Qcw-2023: modules such as `ieee802-dot1q-sched-bridge` add them to a bridge port.
    Published,
    /// IEEE 802.1DC-2024: modules such as `ieee802-dot1dc-sched-if` add them to any interface.
    Interface,
    /// The drafts from 2020 on: `ieee802-dot1q-sched` itself adds them to a bridge port.
    LateDraft,
    /// The drafts until 2019: it adds `gate-parameters` to an interface.
    EarlyDraft,
}

/// What a device can be told.
#[derive(Clone, Debug, PartialEq)]
pub struct Models {
    pub(crate) gates: Option<Style>,
    pub(crate) shapers: Option<Style>,
    pub(crate) preemption: Option<Style>,
    /// `Published` or a draft.
    pub(crate) bridge: Option<Style>,
    /// Whether the table of traffic classes is `traffic-class-v2`, as in one draft that NXP ships.
    pub(crate) has_classes_v2: bool,
    /// Whether it knows the names of transmission selection algorithms. It does not if it only imports their module.
    pub(crate) has_algorithms: bool,
    pub(crate) has_identification: bool,
    pub(crate) has_filters: bool,
    pub(crate) has_frer: bool,
    /// Whether the `supported-*` leaves are configuration, as in the modules since 2020 unless a device deviates.
    pub can_write_limits: bool,
    /// Whether `number-of-traffic-classes` is, which the standard leaves to the device.
    pub(crate) can_write_class_count: bool,
}

/// A module that a device implements.
#[derive(Clone, Debug, Default)]
pub(crate) struct Module {
    pub revision: String,
    features: Vec<String>,
}

/// By name.
#[derive(Clone, Debug, Default)]
pub(crate) struct Modules(pub BTreeMap<String, Module>);

impl Modules {
    /// From the capabilities of a `<hello>` (RFC 6020, 5.6.4).
    pub fn announced(capabilities: &[String]) -> Self {
        let mut modules = BTreeMap::new();
        for (_, parameters) in capabilities.iter().filter_map(|capability| capability.split_once('?')) {
            let parameter =
                |key| parameters.split('&').find_map(|pair| pair.strip_prefix(key)).unwrap_or_default();
            let features = parameter("features=").split(',').map(str::to_owned).collect();
            modules.insert(
                parameter("module=").to_owned(),
                Module { revision: parameter("revision=").to_owned(), features },
            );
        }
        Self(modules)
    }

    /// Adds those of either form of `ietf-yang-library` (RFC 7895 and RFC 8525).
    pub fn add_library(&mut self, data: &Element) {
        let sets = data.at("yang-library").all("module-set").chain([data.at("modules-state")]);
        for module in sets
            .flat_map(|set| set.all("module"))
            .filter(|module| module.at("conformance-type").text != "import")
        {
            let features = module.all("feature").map(|feature| feature.text.clone()).collect();
            self.0.insert(
                module.at("name").text.clone(),
                Module { revision: module.at("revision").text.clone(), features },
            );
        }
    }

    pub fn has(&self, name: &str) -> bool {
        self.0.contains_key(name)
    }

    pub fn is_netconfd(&self) -> bool {
        self.0.keys().any(|name| name.starts_with("yuma123"))
    }

    fn has_feature(&self, name: &str, feature: &str) -> bool {
        self.0.get(name).is_some_and(|module| module.features.iter().any(|own| own == feature))
    }

    fn is_from_before(&self, name: &str, date: &str) -> bool {
        self.0.get(name).is_some_and(|module| *module.revision < *date)
    }

    /// The form of a module that was split in two when it was published.
    fn draft(&self, name: &str) -> Option<Style> {
        match self.is_from_before(name, "2020") {
            true => Some(Style::EarlyDraft),
            false => self.is_from_before(name, "2023").then_some(Style::LateDraft),
        }
    }

    /// A device with both forms gets the one of its role.
    pub fn models(&self, is_host: bool) -> Models {
        let choose = |on_bridge: bool, on_interface: bool| match (on_bridge, on_interface) {
            (true, true) if is_host => Some(Style::Interface),
            (true, _) => Some(Style::Published),
            (false, on_interface) => on_interface.then_some(Style::Interface),
        };
        let gates = choose(self.has("ieee802-dot1q-sched-bridge"), self.has("ieee802-dot1dc-sched-if"));
        let gates = gates.or(self.draft("ieee802-dot1q-sched"));
        let preemption = ["ieee802-dot1q-preemption-bridge", "ieee802-dot1dc-preemption-if"];
        let [on_bridge, on_interface] = preemption.map(|name| self.has_feature(name, "frame-preemption"));
        let has_shapers = self.has_feature("ieee802-dot1q-cbsa-bridge", "credit-based-shaper-algorithm");
        let is_published = |name| self.has(name) && !self.is_from_before(name, "2021-12");
        let has_identification = is_published("ieee802-dot1cb-stream-identification");
        Models {
            gates,
            shapers: choose(has_shapers, self.has("ieee802-dot1dc-cbsa-if")),
            preemption: choose(on_bridge, on_interface).or(self.draft("ieee802-dot1q-preemption")),
            bridge: self
                .draft("ieee802-dot1q-bridge")
                .or(self.has("ieee802-dot1q-bridge").then_some(Style::Published)),
            has_classes_v2: self
                .0
                .get("ieee802-dot1q-bridge")
                .is_some_and(|module| module.revision == "2020-11-24"),
            has_algorithms: self.has("ieee802-dot1q-types"),
            has_identification,
            has_filters: has_identification && self.has("ieee802-dot1q-psfp-bridge"),
            has_frer: has_identification && is_published("ieee802-dot1cb-frer"),
            can_write_limits: gates != Some(Style::EarlyDraft),
            can_write_class_count: true,
        }
    }
}

impl Models {
    /// All modules of one style. The drafts had no idle slopes, and stream filters of several forms.
    pub fn all(style: Style) -> Self {
        let is_published = matches!(style, Style::Published | Style::Interface);
        Self {
            gates: Some(style),
            shapers: is_published.then_some(style),
            preemption: Some(style),
            bridge: Some(if is_published { Style::Published } else { style }),
            has_classes_v2: false,
            has_algorithms: is_published,
            has_identification: is_published,
            has_filters: is_published,
            has_frer: is_published,
            can_write_limits: style != Style::EarlyDraft,
            can_write_class_count: true,
        }
    }

    /// Stops writing the leaves that a refusal names, and says whether there were any. Nothing that a device announces
    /// says that they are read-only, short of its deviations' text.
    pub(crate) fn learn_from(&mut self, refusal: &str) -> bool {
        if refusal.contains("supported-") || refusal.contains("max-flow-meter") {
            return std::mem::take(&mut self.can_write_limits);
        }
        refusal.contains("number-of-traffic-classes") && std::mem::take(&mut self.can_write_class_count)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_form_follows_from_the_modules_and_their_revisions() {
        let gates = |modules: &[&str], is_host| {
            let capabilities =
                Vec::from_iter(modules.iter().map(|module| format!("urn:x?module=ieee802-{module}")));
            Modules::announced(&capabilities).models(is_host).gates
        };
        assert_eq!(gates(&["dot1q-sched&revision=2018-09-10"], false), Some(Style::EarlyDraft));
        assert_eq!(gates(&["dot1q-sched&revision=2020-07-07"], false), Some(Style::LateDraft));
        assert_eq!(gates(&["dot1q-sched&revision=2023-10-22"], false), None);
        let both = ["dot1q-sched-bridge&revision=2023-10-26", "dot1dc-sched-if&revision=2024-09-26"];
        assert_eq!(
            [false, true].map(|is_host| gates(&both, is_host)),
            [Style::Published, Style::Interface].map(Some)
        );
    }
}
