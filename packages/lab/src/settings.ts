// The types of a lab's settings. They are derived from the topology's schema, so they follow it.

import type { TopologyDocument } from '@underpass/topology';

type WrittenLink = NonNullable<TopologyDocument['links']>[number];
type WrittenSite = TopologyDocument['sites'][string];

/** As in a file, a number may be given as text with its unit, such as `'5%'` or `'10Mbit'`. */
type WithUnits<Value> = Value extends number
  ? number | string
  : Value extends object
    ? { readonly [Key in keyof Value]: WithUnits<Value[Key]> }
    : Value;

/** A JSON Merge Patch (RFC 7396): a list is replaced whole, and `null` restores a default. */
type Changes<Value> = Value extends readonly unknown[]
  ? WithUnits<Value>
  : Value extends object
    ? { readonly [Key in keyof Value]?: Changes<Value[Key]> | null }
    : WithUnits<Value>;

/** The contents of a topology file. */
export type LabTopology = WithUnits<TopologyDocument>;
export type NewSite = WithUnits<WrittenSite>;
export type LinkChanges = Changes<Omit<WrittenLink, 'between'>>;
export type SiteChanges = Changes<WrittenSite>;

/** A link in force, with its defaults filled in. */
export type LinkSettings = Readonly<WrittenLink>;
/** A site in force, with its defaults filled in and its keys left out. */
export type SiteSettings = Readonly<WrittenSite>;
