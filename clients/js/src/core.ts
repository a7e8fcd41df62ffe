/** The client without MapLibre, for Node and for browsers. */
export { Code, ConnectError } from "@connectrpc/connect";
export { type Api, type Connection, connect } from "./api.js";
export { type Camera, type Inset, type Point, project } from "./camera.js";
export type { Data, DataEdits, DeviceOptions } from "./device/host.js";
export * as change from "./generated/labeld/v1/change_pb.js";
export * as map from "./generated/labeld/v1/map_pb.js";
export * as service from "./generated/labeld/v1/service_pb.js";
export * as tile from "./generated/labeld/v1/tile_pb.js";
export type { GeoJson, GeoJsonFeature } from "./geojson.js";
export { type Following, follow, Scene } from "./scene.js";
export {
  type Contents,
  type OrWithData,
  Screen,
  type ScreenOptions,
  type ScreenSettings,
  type Status,
} from "./screen.js";
export { type Condition, filter, propertiesOf } from "./views.js";
