// The engine's view of the codecs: accessors that work in place and allocate nothing.
// This entry point is internal to the monorepo.

export { prefixContains, prefixesOverlap, prefixMatches, prefixOf, sameAddress } from './net/address.ts';
