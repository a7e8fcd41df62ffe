//! Where a label has room, and what is in its way.

use std::ops::{
    ControlFlow::{Break, Continue},
    Range,
};

use super::{
    space::{Candidate, Flow, LabelSpace, Margins, Neighbour},
    terrain::Caution,
};
use crate::engine::label::{
    Barrier, CurvedText, Place, Rules, Site, Standing, Step, Variant, bars_line, exclusions, shared_scale,
};
use crate::geometry::{Edge, Point, Rect, Span, Track, Tracks, cut};
use crate::model::Slot;
use crate::solve::{Base, Conflict};
use crate::sort;

/// Past this many things in the way, as in a pile or around a huge label, it is quicker to ask track by track.
const CROWD: u32 = 32;
/// An obstacle's detail is looked into down to this share of a label's height.
const GRAIN: f64 = 0.004;

/// A curve may be grazed by this many times what a box may. Its place is stored in degrees, and so is rounded more often.
const CURVE_TOLERANCE: f64 = 250.0;

pub(in crate::engine) fn stop_if(is_enough: bool) -> Flow {
    if is_enough { Break(()) } else { Continue(()) }
}

/// A site with what is near it, from some step on.
pub(in crate::engine) struct Vicinity<'a> {
    space: &'a dyn LabelSpace,
    slot: Slot,
    site: &'a Site,
    margins: Margins,
    pub neighbours: Vec<Neighbour>,
}

impl<'a> Vicinity<'a> {
    pub fn new(space: &'a dyn LabelSpace, slot: Slot, site: &'a Site, anchors: Range<u32>, from: Step) -> Self {
        Self {
            space,
            slot,
            site,
            margins: Margins::default(),
            neighbours: space.gather(slot, site, anchors, None, from),
        }
    }

    /// For asking about the anchor that a label has.
    pub fn of_place(space: &'a dyn LabelSpace, slot: Slot, site: &'a Site, place: &Place) -> Self {
        Self::new(space, slot, site, place.variant.anchor..place.variant.anchor + 1, place.from)
    }

    /// For asking only whether the very shape that it has is free.
    pub fn of_shape(space: &'a dyn LabelSpace, slot: Slot, site: &'a Site, place: &Place) -> Self {
        let anchors = place.variant.anchor..place.variant.anchor + 1;
        let neighbours = space.gather(slot, site, anchors, Some(site.bounds(place.variant, &place.shape)), place.from);
        Self { space, slot, site, margins: Margins::default(), neighbours }
    }

    pub fn with_margins(self, margins: Margins) -> Self {
        Self { margins, ..self }
    }

    pub fn candidate(&self, variant: Variant, from: Step) -> Candidate<'_> {
        let Self { space, slot, site, margins, ref neighbours } = *self;
        let [start, end] = [0, 1].map(|next| neighbours.partition_point(|other| other.near < variant.anchor + next));
        let (layer, neighbours) = (space.layer(), &neighbours[start..end]);
        Candidate { space, layer, slot, site, variant, from, scale: layer.rules.steps.scale(from), margins, neighbours }
    }

    pub fn at(&self, place: &Place) -> Candidate<'_> {
        self.candidate(place.variant, place.from)
    }

    /// Each text beside each anchor. A label keeps its text at all higher zooms, so a short one is only for the highest.
    pub fn candidates(&self, from: Step) -> impl Iterator<Item = Candidate<'_>> + Clone {
        let is_highest = from == self.space.layer().rules.steps.max;
        let variants = self.site.variants().filter(move |variant| variant.text == 0 || is_highest);
        variants.filter(move |&variant| self.site.fits(variant, from)).map(move |variant| self.candidate(variant, from))
    }
}

/// A shown label that is in a candidate's way.
#[derive(Clone, Copy)]
pub(in crate::engine) struct Obstruction<'a> {
    pub slot: Slot,
    pub site: &'a Site,
    pub conflict: Conflict,
    /// With neither of these, it takes every position.
    pub area: Option<Rect>,
    pub line: Option<Edge>,
}

impl Obstruction<'_> {
    /// The stretch of a track's axis that it takes.
    pub fn blocks(&self, track: &Track) -> Option<Span> {
        match (self.area, self.line) {
            (Some(area), _) => track.blocked_by(&area),
            (None, Some(line)) => line.blocks(track),
            (None, None) => Some(Span::new(f64::NEG_INFINITY, f64::INFINITY)),
        }
    }
}

impl<'a> Candidate<'a> {
    pub fn rules(&self) -> &'a Rules {
        &self.layer.rules
    }

    pub fn tolerance(&self) -> f64 {
        self.site.tolerance(self.rules())
    }

    pub fn caution(&self) -> Caution {
        Caution { margin: self.margins.hysteresis, grain: GRAIN * self.site.size.width.min(self.site.size.height) }
    }

    pub fn place(&self, shape: Rect) -> Place {
        Place { shape, variant: self.variant, from: self.from }
    }

    #[inline]
    fn widened(&self, area: &Rect) -> Rect {
        area.grown(self.margins.hysteresis, self.margins.hysteresis)
    }

    /// For a name along a line, what it keeps clear where the layer is drawn at a scale, but for rounding.
    fn curved_text(&self, scale: f64) -> Option<CurvedText<'a>> {
        let text = self.site.curved_text(self.variant, Point::default(), scale, self.rules())?;
        Some(text.grown(self.margins.hysteresis - CURVE_TOLERANCE * self.tolerance()))
    }

    /// For a name along a line, points of it that the terrain has to keep away from, and how far.
    pub fn probes(&self) -> Option<(Tracks, Caution)> {
        let text = self.curved_text(self.scale)?;
        let (points, radius) = text.discs();
        Some((points.map(|point| Track::fixed(point.into())).collect(), Caution { margin: radius, ..self.caution() }))
    }

    /// What it keeps clear whichever position it takes, with the hysteresis.
    pub fn base(&self) -> Base {
        let base = self.site.base(self.slot, self.variant);
        let spacing = if base.spacing > 0.0 { base.spacing + self.margins.hysteresis } else { 0.0 };
        Base { marker: base.marker.map(|marker| self.widened(&marker)), spacing, ..base }
    }

    /// Its positions, without what the terrain and the marks take.
    pub fn tracks(&self) -> Tracks {
        if self.layer.has_marks()
            && self.marks(&self.site.kernel(self.variant, self.rules()), |_, _, _| Break(())).is_break()
        {
            return Tracks::new();
        }
        let mut tracks = self.site.tracks(self.variant, self.rules());
        self.cut_terrain(&mut tracks);
        tracks
    }

    /// Whether the terrain and the marks leave a shape alone, but for rounding.
    pub fn is_clear(&self, shape: &Rect) -> bool {
        let inner = shape.grown(-self.tolerance(), -self.tolerance());
        let mut tracks = Tracks::new();
        tracks.push(Track::fixed(inner));
        self.cut_terrain(&mut tracks);
        !tracks.is_empty()
    }

    /// Whether nothing is in the way of a shape, but for rounding, if only the labels that `stand` count.
    pub fn is_free(&self, shape: &Rect, stands: impl Fn(&Site) -> bool) -> bool {
        let inner = shape.grown(-self.tolerance(), -self.tolerance());
        self.obstructions(&inner, |other| stop_if(stands(other.site))).is_continue()
            && self.is_clear(shape)
            && self.has_clear_line(shape)
    }

    /// Whether a symbol that comes with the label is off the callouts, and off the terrain if the settings ask for that.
    pub fn has_clear_symbol(&self) -> bool {
        let Some(symbol) = self.site.symbol(self.variant.anchor) else { return true };
        if self.site.has_symbol_always_drawn() || self.site.must_show() {
            return true;
        }
        if self.callouts(&symbol, |_, _, shape| stop_if(shape.overlaps(&symbol))).is_break() {
            return false;
        }
        if !self.rules().settings.clear_symbols {
            return true;
        }
        let mut tracks = Tracks::from_slice(&[Track::fixed(symbol)]);
        self.space.terrains(self, &mut |view| {
            self.layer.count_work(view.for_group(self.site.group()).cut(&mut tracks, self.caution()));
        });
        !tracks.is_empty()
    }

    /// Takes from `tracks` what the terrain, the marks and the space's edges rule out.
    fn cut_terrain(&self, tracks: &mut Tracks) {
        if !self.site.fits(self.variant, self.from) || !self.has_clear_symbol() {
            return tracks.clear();
        }
        if self.layer.has_marks() {
            carve(tracks, |area, take| self.marks(area, |_, _, mark| take(mark)));
        }
        if let Some(area) = self.space.area(self)
            && !tracks.iter().all(|track| area.contains(&track.sweep()))
        {
            *tracks = tracks.iter().filter_map(|track| track.inside(&area)).collect();
        }
        self.space.terrains(self, &mut |view| {
            if view.terrain.is_empty() || tracks.is_empty() {
                return;
            }
            let view = view.for_group(self.site.group());
            let Some((mut probes, caution)) = self.probes() else {
                return self.layer.count_work(view.cut(tracks, self.caution()));
            };
            let count = probes.len();
            self.layer.count_work(view.cut(&mut probes, caution));
            tracks.retain(|_| probes.len() == count);
        });
    }

    /// Its positions that are free, if only the labels that `stand` count.
    pub fn room(&self, stands: impl Fn(&Site) -> bool) -> Tracks {
        // On a dense map, one label takes all positions of most that are hidden.
        let kernel = self.site.kernel(self.variant, self.rules());
        if self.obstructions(&kernel, |other| stop_if(stands(other.site))).is_break() {
            return Tracks::new();
        }
        let mut tracks = self.tracks();
        if self.site.is_curved() {
            return tracks;
        }
        carve(&mut tracks, |area, take| {
            self.overlaps(area, |other| other.area.filter(|_| stands(other.site)).map_or(Continue(()), &mut *take))
        });
        self.cut_lines(&mut tracks, stands);
        tracks
    }

    /// Takes from `tracks` what the leader lines and the curved names of the labels that `stand` rule out.
    pub fn cut_lines(&self, tracks: &mut Tracks, stands: impl Fn(&Site) -> bool) {
        let shown = self.layer.counts(Standing::Shown);
        if shown.with_leader + shown.curved == 0 {
            return;
        }

        let Some(area) = Rect::enclosing(tracks.iter().map(Track::sweep)) else { return };
        let _ = self.obstructions(&area, |other| {
            if (other.conflict == Conflict::Leader || other.site.is_curved()) && stands(other.site) {
                cut(tracks, |track| other.blocks(track));
            }
            stop_if(tracks.is_empty())
        });
    }

    /// Visits all that the shown labels put in the way of positions that sweep `area`. Some may come twice.
    pub fn obstructions(&self, area: &Rect, mut visit: impl FnMut(Obstruction<'a>) -> Flow) -> Flow {
        self.overlaps(area, &mut visit)?;
        self.exclusions(visit)
    }

    /// Visits the shown labels that may keep clear some part of an area, each with what it puts in this one's way.
    #[inline]
    pub fn barriers(&self, area: &Rect, mut visit: impl FnMut(Slot, &'a Site, Barrier<'a>) -> Flow) -> Flow {
        let margin = self.margins.hysteresis + self.site.group().marker_margin;
        self.space.labels_near(self, &area.grown(margin, margin), &mut |slot, other, shift| match Barrier::between(
            self.site,
            self.variant,
            (other, shift),
            self.scale,
            self.rules(),
        ) {
            Some(barrier) if slot != self.slot => visit(slot, other, barrier),
            _ => Continue(()),
        })
    }

    #[inline]
    fn overlaps(&self, area: &Rect, mut visit: impl FnMut(Obstruction<'a>) -> Flow) -> Flow {
        if self.site.is_curved() {
            return self.barriers(area, |slot, site, barrier| {
                let scale = site.place.as_ref().map_or(1.0, |place| shared_scale(self.scale, place, self.rules()));
                let conflict = self.curved_text(scale).and_then(|text| barrier.bars_curve(&text));
                conflict.map_or(Continue(()), |conflict| {
                    visit(Obstruction { slot, site, conflict, area: None, line: None })
                })
            });
        }
        self.barriers(area, |slot, site, Barrier { shape, curve, marker, line, .. }| {
            if let Some(curve) = curve {
                let is_in_the_way = |edge: &Edge| {
                    Edge { radius: edge.radius - CURVE_TOLERANCE * self.tolerance(), ..*edge }.covers_part_of(area)
                };
                for edge in curve.grown(self.margins.hysteresis).edges().into_iter().filter(is_in_the_way) {
                    visit(Obstruction { slot, site, conflict: Conflict::Shape, area: None, line: Some(edge) })?;
                }
            }
            for (conflict, taken) in [(Conflict::Shape, shape), (Conflict::Marker, marker)] {
                if let Some(taken) = taken.map(|taken| self.widened(&taken)).filter(|taken| taken.overlaps(area)) {
                    visit(Obstruction { slot, site, conflict, area: Some(taken), line: None })?;
                }
            }
            let Some(line) = line.map(|line| Edge { radius: self.margins.hysteresis, ..line }) else {
                return Continue(());
            };
            let reach = line.radius - self.tolerance();
            if line.enters(&area.grown(reach, reach)) {
                visit(Obstruction { slot, site, conflict: Conflict::Leader, area: None, line: Some(line) })?;
            }
            Continue(())
        })
    }

    /// Visits the labels that take every position: those over its marker, within the spacing, or of its text.
    pub fn exclusions(&self, mut visit: impl FnMut(Obstruction<'a>) -> Flow) -> Flow {
        if self.site.is_plain() {
            return Continue(());
        }
        let base = self.base();
        let mut judge = |slot: Slot, site: &'a Site, shift: Point| {
            if slot == self.slot {
                return Continue(());
            }
            exclusions(
                (self.site, self.variant.anchor, &base),
                (slot, site, shift),
                self.scale,
                self.rules(),
                &mut |conflict| visit(Obstruction { slot, site, conflict, area: None, line: None }),
            )
        };
        if let Some(bounds) = base.bounds() {
            self.space.labels_near(self, &self.widened(&bounds), &mut judge)?;
        }
        base.text.map_or(Continue(()), |text| self.space.labels_named(self, text, &mut judge))
    }

    /// Visits the forced callouts near an area that it has to keep off, each with its shape. They are those of higher tiers.
    #[inline]
    pub fn callouts(&self, area: &Rect, mut visit: impl FnMut(Slot, &Site, Rect) -> Flow) -> Flow {
        if !self.layer.may_have_forced_callouts() || self.site.must_show() {
            return Continue(());
        }
        self.layer.forced_near((self.site, self.variant.anchor), *area, &mut |slot, callout, shape| {
            let is_above = callout.is_callout() && callout.tier() > self.site.tier();
            if is_above && self.site.group().minds_labels(callout.group()) {
                visit(slot, callout, shape)?;
            }
            Continue(())
        })
    }

    /// Visits what overlaps `area` and never gives way to it: the marks of other sites, and forced callouts.
    pub fn marks(&self, area: &Rect, mut visit: impl FnMut(Slot, &Site, Rect) -> Flow) -> Flow {
        self.callouts(&self.widened(area), |slot, callout, shape| {
            let is_on_text = self.curved_text(self.scale).is_none_or(|text| text.covers_part_of(&shape));
            let taken = self.widened(&shape);
            if is_on_text && taken.overlaps(area) { visit(slot, callout, taken) } else { Continue(()) }
        })?;
        let (group, hysteresis) = (self.site.group(), self.margins.hysteresis);
        let margin = hysteresis + group.marker_margin;
        self.space.marks_near(self, &area.grown(margin, margin), &mut |(slot, anchor), owner, shift| {
            let is_later_pin = owner.is_later() && owner.pin().is_some();
            if slot == self.slot || !(is_later_pin || group.minds_symbols(owner.group())) {
                return Continue(());
            }
            let marks = owner.marks(anchor, self.rules()).into_iter().flatten();
            let marks = marks.map(|mark| mark.shifted(shift).grown(margin, margin));
            let text = self
                .curved_text(self.scale.max(self.rules().steps.scale(owner.lowest)))
                .map(|text| text.grown(-hysteresis));
            marks
                .filter(|mark| mark.overlaps(area) && text.is_none_or(|text| text.covers_part_of(mark)))
                .try_for_each(|mark| visit(slot, owner, mark))
        })
    }

    /// The symbols that are always drawn and the forced callouts in an area, which its leader line has to pass by.
    /// Panels count if the settings say so.
    pub fn symbols_in(&self, area: &Rect) -> Vec<Rect> {
        let mut symbols = if self.rules().settings.clear_symbols { self.layer.terrain.panels() } else { Vec::new() };
        let _ = self.space.marks_near(self, area, &mut |(slot, anchor), owner, shift| {
            let symbol = owner.symbol(anchor).filter(|_| slot != self.slot).map(|symbol| symbol.shifted(shift));
            symbols.extend(symbol.filter(|symbol| bars_line(symbol, owner, self.site, self.variant.anchor)));
            Continue(())
        });
        let _ = self.callouts(area, |_, _, shape| {
            symbols.push(shape);
            Continue(())
        });
        symbols
    }

    /// Whether the leader line to a shape, if there is one, crosses no label, symbol or other line.
    pub fn has_clear_line(&self, shape: &Rect) -> bool {
        let Some(line) = self.site.line(&self.place(*shape), self.rules()) else { return true };
        self.barriers(&line.bounds(), |_, _, other| stop_if(other.bars_line(&line, self.tolerance()))).is_continue()
            && !self.symbols_in(&line.bounds()).iter().any(|symbol| line.enters(symbol))
    }

    /// The labels that showing it at `shape` would evict.
    pub fn rivals(&self, shape: &Rect) -> Vec<Slot> {
        let mut rivals = Vec::new();
        let _ = self.obstructions(shape, |other| {
            rivals.push(other.slot);
            Continue(())
        });
        sort::ascending(&mut rivals);
        rivals.dedup();
        rivals
    }
}

/// Cuts out of `tracks` the rectangles that `search` finds in an area, without looking at all of a crowd.
fn carve(tracks: &mut Tracks, search: impl Fn(&Rect, &mut dyn FnMut(Rect) -> Flow) -> Flow) {
    let Some(area) = Rect::enclosing(tracks.iter().map(Track::sweep)) else { return };
    let mut seen = 0;
    let flow = search(&area, &mut |taken| {
        cut(tracks, |track| track.blocked_by(&taken));
        seen += 1;
        stop_if(tracks.is_empty() || seen == CROWD)
    });
    // Each search ends as soon as it has cut its track, and the next looks only at what is left.
    let mut whole = 0;
    while flow.is_break()
        && let Some(&track) = tracks.get(whole)
    {
        let cutting = search(&track.sweep(), &mut |taken| {
            cut(tracks, |track| track.blocked_by(&taken));
            stop_if(tracks.get(whole) != Some(&track))
        });
        if cutting.is_continue() {
            whole += 1;
        }
    }
}
