/**
 * The most that a console has in the testbed at once, with each packet counted as its length plus
 * `PACKET_COST`. A service whose queues hold this much never drops a console's packets for want of room.
 */
export const MAX_BYTES_IN_FLIGHT = 16 * 1024 * 1024;
export const PACKET_COST = 64;

/** How long a console waits for a packet's outcome, besides its link's delay, before it counts it as lost. */
export const LOST_AFTER_MS = 5000;
