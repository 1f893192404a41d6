import type { Random } from './random.ts';

/** Decides, for one frame after another, whether a fault strikes it. */
export type Draw = () => boolean;

/** The shortest mean run of losses that can add up to this share, as one frame must arrive between two runs. */
export function shortestLossBurst(loss: number): number {
  return Math.max(1, loss / (1 - loss));
}

/**
 * Without `burst`, each frame is lost independently. With it, the losses follow Gilbert's model: the link is
 * either good or bad, loses every frame while it is bad, and stays bad for `burst` frames on average.
 */
export function drawLosses(random: Random, loss: number, burst: number | undefined): Draw {
  if (burst === undefined || loss === 1) return () => random.chance(loss);
  const recovery = 1 / Math.max(burst, shortestLossBurst(loss));
  const onset = (recovery * loss) / (1 - loss);
  // The first frame is as likely to be lost as any other.
  let chance = loss;
  return () => {
    const isLost = random.chance(chance);
    chance = isLost ? 1 - recovery : onset;
    return isLost;
  };
}
