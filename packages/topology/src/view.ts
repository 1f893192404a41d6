import { formatAddress, formatPrefix } from '@underpass/codecs';
import { isJsonObject, type JsonObject } from './json.ts';
import { Secret } from './secret.ts';

/** What a site has besides the keys of its section. */
const DERIVED = ['isBridge', 'macAddress', 'planesLeftOut', 'declaresPlanes', 'trunkInstances', 'namedRlocs'];

function viewValue(value: unknown): unknown {
  if (value instanceof Uint8Array) return formatAddress(value);
  if (Array.isArray(value)) return value.map(viewValue);
  if (!isJsonObject(value)) return value;
  const { address, length } = value;
  if (address instanceof Uint8Array && typeof length === 'number') return formatPrefix({ address, length });
  return viewEntries(Object.entries(value));
}

function viewEntries(entries: [string, unknown][]): JsonObject {
  const shown = entries.filter(([, value]) => value !== undefined && !([value].flat()[0] instanceof Secret));
  return Object.fromEntries(shown.map(([key, value]) => [key, viewValue(value)]));
}

/** A site, link or other section as the file would spell it, with defaults filled in and keys left out. */
export function redactedView(section: object): JsonObject {
  return viewEntries(Object.entries(section).filter(([key]) => !DERIVED.includes(key)));
}
