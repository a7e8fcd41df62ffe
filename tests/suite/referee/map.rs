//! What the referee is shown: the features of a session, and its labels as any client has them.

use labeld::{Engine, Feature, Id, Obstacle, Offset, Point, Record, Rect, Settings};

use crate::transcript::pb;

#[derive(Clone, Debug)]
pub struct Shown {
    /// The id of its feature.
    pub owner: Id,
    /// Set for a label of a line or an area.
    pub repeat: Option<u32>,
    pub anchor: Point,
    pub anchor_index: u32,
    pub rect: Rect,
    pub offset: Offset,
    pub text: u8,
    pub has_leader: bool,
    pub is_overlapping: bool,
    pub from_zoom: f64,
    pub path: Vec<Point>,
    /// Where it stands at the edge of a screen, in pixels with y downward.
    pub callout: Option<Point>,
}

impl Shown {
    fn of(record: &Record) -> Option<Self> {
        let label = record.label()?;
        let feature = record.feature();
        Some(Self {
            owner: feature.owner_id().into(),
            repeat: feature.repeat(),
            anchor: record.anchor(),
            anchor_index: label.anchor,
            rect: label.rect,
            offset: label.offset,
            text: label.text,
            has_leader: label.has_leader,
            is_overlapping: label.is_overlapping(),
            from_zoom: label.from_zoom(),
            path: feature.path().to_vec(),
            callout: label.callout().map(|callout| callout.pixel),
        })
    }
}

pub fn point_of(point: &pb::Point) -> Point {
    Point::new(point.x, point.y)
}

impl From<&pb::Label> for Shown {
    fn from(label: &pb::Label) -> Self {
        let rect = label.r#box.unwrap();
        let offset = label.offset.unwrap();
        Self {
            owner: label.feature.as_ref().unwrap().id.as_str().into(),
            repeat: label.repeat,
            anchor: point_of(&label.anchor.unwrap()),
            anchor_index: label.anchor_index,
            rect: Rect::new(rect.x0, rect.y0, rect.x1, rect.y1),
            offset: Offset::new(offset.x, offset.y),
            text: label.text_index as u8,
            has_leader: label.leader.is_some(),
            is_overlapping: label.overlapping,
            from_zoom: 0.0,
            path: label.path.iter().map(point_of).collect(),
            callout: label.callout.map(|callout| point_of(&callout.pixel.unwrap())),
        }
    }
}

pub struct Map {
    pub settings: Settings,
    pub features: Vec<Feature>,
    pub labels: Vec<Shown>,
    pub obstacles: Vec<Obstacle>,
}

impl Map {
    pub fn of(engine: &Engine, obstacles: &[Obstacle]) -> Self {
        let features = engine.records().map(Record::feature).filter(|feature| feature.repeat().is_none());
        Self {
            settings: engine.settings().clone(),
            features: features.cloned().collect(),
            labels: engine.records().filter_map(Shown::of).collect(),
            obstacles: obstacles.to_vec(),
        }
    }
}
