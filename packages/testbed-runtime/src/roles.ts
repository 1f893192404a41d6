import { STAGE_ROLES, type StageRole } from '@underpass/fabric';

/** In the order that a topology change reaches them: receivers are ready for it before senders use it. */
export const ROLES = ['map-server', 'nic', 'decapsulator', 'encapsulator', 'console'] as const;

export type Role = (typeof ROLES)[number];

/** The roles that packets pass through. Their work divides by site, and among replicas by flow. */
export const PACKET_ROLES: readonly Role[] = STAGE_ROLES;

export function isPacketRole(role: Role): role is StageRole {
  return PACKET_ROLES.includes(role);
}

/** One of `count` processes that share a role's work. `index` counts from 0. */
export interface Replica {
  readonly index: number;
  readonly count: number;
}
