import type { LiveChanges } from '../../schema/live-changes.js';
import { batching } from './batching.js';
import { clearCopy, copyTable } from './copy-table.js';
import { planOnline } from './plan-online.js';
import { progress, sizes } from './tables.js';
import { watch } from './watch.js';

export const liveChanges: LiveChanges = { batching, sizes, watch, planOnline, copyTable, clearCopy, progress };
