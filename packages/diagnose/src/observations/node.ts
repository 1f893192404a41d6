/** What `probe` read of the host on which it ran. */
export interface NodeState {
  readonly tunnelDevice?: string | undefined;
  readonly underlayDevice?: string | undefined;
  /** The node's own tunnel endpoint. */
  readonly address?: string | undefined;
}
