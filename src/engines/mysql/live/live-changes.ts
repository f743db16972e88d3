import type { LiveChanges } from '../../schema/live-changes.js';
import { copyTable } from './copy-table.js';
import { planOnline } from './plan-online.js';
import { progress, sizes } from './tables.js';
import { watch } from './watch.js';

export const liveChanges: LiveChanges = { sizes, watch, planOnline, copyTable, progress };
