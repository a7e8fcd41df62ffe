use crate::engine::label::{Place, Rules, Site, Step};
use crate::geometry::{Point, Rect, Size, pile_of};
use crate::solve::Text;
use crate::sort;

/// Fewer influences than this cost less to search one by one than to merge.
const FEW: usize = 16;

/// Where a label, a mark or an obstacle has an effect. On a flat layer that is simply `ground`.
#[derive(Clone, Copy, Debug)]
pub(in crate::engine) struct Influence {
    pub ground: Rect,
    /// With active ranges, what it reaches beyond that in pixels of the screen, from `scale` on. It holds (0, 0).
    pub around: Rect,
    pub scale: f64,
    /// A text, and the point near which it must not be repeated.
    pub text: Option<(Text, Point)>,
}

fn sum(a: &Rect, b: &Rect) -> Rect {
    Rect::new(a.x0 + b.x0, a.y0 + b.y0, a.x1 + b.x1, a.y1 + b.y1)
}

impl Influence {
    pub fn of_ground(ground: Rect) -> Self {
        Self { ground, around: Rect::default(), scale: 0.0, text: None }
    }

    /// That of an area in the coordinates of a site's shapes at an anchor, from a step on.
    #[inline]
    pub fn of_area(site: &Site, anchor: u32, area: Rect, from: Step, rules: &Rules) -> Self {
        if !rules.has_active_ranges() {
            return Self::of_ground(area);
        }
        Self { ground: site.location(anchor).into(), around: area, scale: rules.steps.scale(from), text: None }
    }

    pub fn of_place(site: &Site, &Place { shape, variant, from }: &Place, rules: &Rules) -> Self {
        let text = site.text_of(variant).map(|text| (text, site.location(variant.anchor)));
        Self { text, ..Self::of_area(site, variant.anchor, site.bounds(variant, &shape), from, rules) }
    }

    /// That of a site's label, if it is shown.
    pub fn of_label(site: &Site, rules: &Rules) -> Option<Self> {
        Some(Self::of_place(site, site.place.as_ref()?, rules))
    }

    pub fn of_marks<'a>(site: &'a Site, rules: &'a Rules) -> impl Iterator<Item = Self> {
        site.mark_bounds(rules).map(|(anchor, bounds)| Self::of_area(site, anchor, bounds, site.lowest, rules))
    }

    /// That of all that a label might take at an anchor, from a step on.
    #[inline]
    pub fn of_reach(site: &Site, anchor: u32, from: Step, rules: &Rules) -> Self {
        Self::of_area(site, anchor, site.reach(anchor, rules), from, rules)
    }

    pub fn grown(self, margin: f64) -> Self {
        Self { around: self.around.grown(margin, margin), ..self }
    }

    /// The ground that it covers at a scale.
    #[inline]
    pub fn cover(&self, scale: f64) -> Rect {
        sum(&self.ground, &self.around.times(1.0 / scale.max(self.scale)))
    }

    /// Whether the two meet when both are first drawn.
    pub fn meets(&self, other: &Self) -> bool {
        self.cover(other.scale).meets(&other.cover(self.scale))
    }

    #[inline]
    pub fn has_text_of(&self, other: &Self) -> bool {
        self.text.zip(other.text).is_some_and(|((own, _), (other, _))| own.repeats(other))
    }

    /// What it covers of the screen at a scale, measured from a point.
    pub fn seen_from(&self, point: Point, scale: f64) -> Rect {
        sum(&self.ground.shifted(point.times(-1.0)).times(scale.max(self.scale)), &self.around)
    }

    /// One for each pile, so that a search does not go over what lies under a pile again and again. Each counts as at
    /// least `least` wide and high.
    pub fn merge_piles(mut all: Vec<Self>, least: f64) -> Vec<Self> {
        if all.len() < FEW {
            return all;
        }
        let pile = |Self { ground, .. }: &Self| {
            let size = Size { width: ground.width().max(least) / 2.0, height: ground.height().max(least) / 2.0 };
            pile_of(ground.centre(), size)
        };
        let merge = |a: Self, b: Self| Self {
            ground: a.ground.union(&b.ground),
            around: a.around.union(&b.around),
            scale: a.scale.min(b.scale),
            text: None,
        };
        sort::by_cached_key(&mut all, pile);
        all.chunk_by(|a, b| pile(a) == pile(b)).filter_map(|pile| pile.iter().copied().reduce(merge)).collect()
    }
}
