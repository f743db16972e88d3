import type { LiveChanges } from '../../schema/live-changes.js';
import { planOnline } from './plan-online.js';
import { progress, sizes } from './sizes.js';
import { watch } from './watch.js';

export const liveChanges: LiveChanges = { sizes, watch, planOnline, progress };
