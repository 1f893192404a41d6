// A lab that breaks a real overlay in the ways that overlays break in service. It needs root.
//
//   pod ── node a ── edge a ══ edge b ── node b ── pod
//                                  └──── node c ── pod     (in some cases)
//
// The nodes run the kernel's VXLAN, or `underpass router` for another plane. The edges are the underlay's
// routers. They have no offloads, so the packets between them are as they would be on a wire.
//
//   const lab = await startLab(OUTAGES[0], { seed: 7 });
//   const { files } = await record(lab, { any: true });
//   lab.remove();

export type { Case } from './case.ts';
export { HEALTHY } from './healthy.ts';
export { type Lab, startLab } from './lab.ts';
export { OUTAGES, STRANDED } from './outages.ts';
export { allows, type Layout } from './plan.ts';
export { type CaptureOptions, record, startCapture } from './recording.ts';
