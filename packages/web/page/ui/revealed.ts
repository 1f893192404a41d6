import type { RefObject } from 'preact';
import { useEffect, useRef } from 'preact/hooks';

/** How much of a panel's top must show for a change in it to be noticed. */
const NOTICEABLE_PIXELS = 240;

/** For a panel that a click elsewhere changes: when `subject` does, it is brought on screen. False leaves it be. */
export function useRevealed<Panel extends HTMLElement>(subject: unknown): RefObject<Panel | null> {
  const panel = useRef<Panel>(null);
  useEffect(() => {
    const { top = 0, height = 0 } = panel.current?.getBoundingClientRect() ?? {};
    const isOffScreen = top < 0 || top + Math.min(height, NOTICEABLE_PIXELS) > innerHeight;
    if (subject !== false && isOffScreen) panel.current?.scrollIntoView();
  }, [subject]);
  return panel;
}
