/** The same as `javascript.ts`, for the types that release 3 added. */
import type * as Today from "labeld";
import type * as Released from "./clients/js/src/index.js";
import type { LostFields, Nothing } from "./javascript.js";

export type Checks = [
  Nothing<LostFields<Released.BasemapOptions, Today.BasemapOptions>>,
  Nothing<LostFields<Released.DataEdits, Today.DataEdits>>,
  Nothing<LostFields<Released.DeviceOptions, Today.DeviceOptions>>,
  Nothing<LostFields<Released.GeoJsonFeature, Today.GeoJsonFeature>>,
  Nothing<LostFields<Released.Inset, Today.Inset>>,
  Nothing<LostFields<Released.LayerOptions, Today.LayerOptions>>,
  Nothing<LostFields<Released.Picked, Today.Picked>>,
  Nothing<LostFields<Released.Surface, Today.Surface>>,
  Nothing<LostFields<Released.Theme, Today.Theme>>,
  Nothing<Exclude<Released.Condition, Today.Condition>>,
  Nothing<Exclude<Released.Data, Today.Data>>,
];
