// Loading this module throws anywhere but on Linux.

export { type ProbeOptions, type ProbeReport, probe } from './probe.ts';
export { nodeText } from './text.ts';
