import { CAUSES, ChecksumJudge, type Finding, type PacketOptions, verdictOf } from '@underpass/inspect';
import type { ChecksumFinding } from '../../api/packets.ts';

export type KeptFinding = Pick<Finding, 'layer' | 'cause' | 'offset' | 'found' | 'expected' | 'detail'>;

let judge: ChecksumJudge | undefined;

export function describeFinding({
  layer,
  cause,
  offset,
  found,
  expected,
  detail,
}: KeptFinding): ChecksumFinding {
  return {
    layer,
    verdict: CAUSES[cause].verdict,
    offset,
    found,
    expected,
    reason: detail ?? CAUSES[cause].why,
  };
}

export function judgeBytes(
  bytes: Uint8Array,
  options: PacketOptions,
): { verdict: string; checksums: ChecksumFinding[] } {
  judge ??= new ChecksumJudge();
  const findings = judge.judge(bytes, options);
  return { verdict: verdictOf(findings), checksums: findings.map(describeFinding) };
}
