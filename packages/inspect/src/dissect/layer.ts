/** Offsets count bytes from the start of the packet. A field of a few bits has the bytes that hold it. */
export interface Field {
  readonly name: string;
  readonly value: string | number;
  readonly offset: number;
  readonly length: number;
  /** The value as it is usually read: a name, a list of flags, or hex. */
  readonly meaning?: string;
}

export interface Layer {
  readonly name: string;
  /** A few words that identify it, such as its addresses. */
  readonly summary: string;
  readonly offset: number;
  /** Of the header alone. What it carries is in the layers that follow. */
  readonly length: number;
  readonly fields: readonly Field[];
  /** Why the layer, or what it carries, could not be read in full. */
  readonly problem?: string;
}
