import { existsSync } from 'node:fs';
import { type Address, isSameDatabase } from '../engines/address.js';
import { messageOf } from '../errors.js';
import { didYouMean } from '../text/nearest.js';
import { listed } from '../text/phrases.js';
import { engineNamed } from './connection.js';
import { agreedEngine, type FoundTool, findTool, libraryInDefaultFolder, noToolFound } from './find-tool.js';
import { chooseConnection, disposableCovers, type Layer, projectOrigin, type Surroundings } from './layers.js';
import { checkDefaultDatabase, warnOfLocalDotenv } from './missed-url.js';
import { resolveConfig, SETTING_KEYS } from './resolve.js';
import type { Config } from './settings.js';
import { assertKnownKeys, isRecord, settingsError } from './values.js';

export interface Choice {
  environment?: string;
  project?: string;
}

type Named = Record<string, Record<string, unknown>>;

const DEFAULT_ENVIRONMENT = 'development';

/** Checks a map from names to settings. Only its keys are checked: a value counts once it is chosen. */
function named(value: unknown, key: string, alsoTakes: string): Named {
  if (value === undefined) return {};
  if (!isRecord(value)) throw settingsError(`${key} must be an object that maps names to settings.`);
  for (const [name, settings] of Object.entries(value)) {
    if (!isRecord(settings)) throw settingsError(`${key}.${name} must be an object of settings.`);
    assertKnownKeys(settings, [...SETTING_KEYS, alsoTakes], `${key}.${name}.`);
  }
  return value as Named;
}

function unknown(kind: string, name: string, known: readonly string[]): Error {
  const all = known.length > 20 ? listed(known) : known.join(', ');
  return settingsError(
    `There is no ${kind} "${name}". ${known.length > 0 ? `The ${kind}s are: ${all}.` : 'The settings define none.'}`,
    didYouMean(name, known),
  );
}

function environmentsOf({ values }: Layer): Named {
  return named(values.environments, 'environments', 'projects');
}

/** A layer, and above it its settings for the environment, if it has any. */
function inEnvironment(layer: Layer, environment: string | undefined): Layer[] {
  const all = environmentsOf(layer);
  if (environment === undefined || !Object.hasOwn(all, environment)) return [layer];
  return [
    layer,
    { ...layer, values: all[environment] ?? {}, origin: (key) => `${layer.origin(key)}, environment ${environment}` },
  ];
}

function isProtectedIn(roots: readonly Layer[], environment: string): boolean {
  const values = roots.flatMap((root) => inEnvironment(root, environment)).map((layer) => layer.values.protected);
  return values.findLast((value) => value !== undefined && value !== null) === true;
}

/** NODE_ENV chooses nothing here, although many expect it to. `unchosen` are the environments that it may mean. */
function nodeEnvWarnings({ sources }: Config, unchosen: readonly string[], chosen: string | undefined): string[] {
  const { NODE_ENV: named = '' } = process.env;
  const used = chosen === undefined ? 'no environment is' : `the environment "${chosen}" is`;
  return [
    ...(unchosen.includes(named)
      ? [`NODE_ENV is "${named}", but ${used} used. Choose one with --env or MIGRATE_ENV.`]
      : []),
    ...(named === 'production' && sources.connection === 'default'
      ? ['NODE_ENV is "production", but no connection is set, so the default SQLite file is used. Set DATABASE_URL.']
      : []),
  ];
}

/** Everything that is set, from which the settings of one environment and one project are drawn. */
export class Configuration {
  private projects?: Promise<Named>;

  constructor(
    private readonly top: Layer,
    private readonly flags: Layer,
    private readonly around: Surroundings,
    private readonly choice: Choice,
  ) {
    assertKnownKeys(top.values, [...SETTING_KEYS, 'environments', 'projects']);
    if (choice.environment === '')
      throw settingsError('The name of the environment is empty.', 'Check --env and MIGRATE_ENV.');
  }

  private get declaredProjects(): unknown {
    return inEnvironment(this.top, this.choice.environment ?? DEFAULT_ENVIRONMENT).findLast(
      ({ values }) => 'projects' in values,
    )?.values.projects;
  }

  private async loadProjects(): Promise<Named> {
    const declared = this.declaredProjects;
    try {
      const environment =
        this.choice.environment ?? (DEFAULT_ENVIRONMENT in environmentsOf(this.top) ? DEFAULT_ENVIRONMENT : undefined);
      const given = typeof declared === 'function' ? ((await declared({ environment })) ?? null) : declared;
      return named(given, 'projects', 'environments');
    } catch (cause) {
      throw settingsError(`The projects could not be listed: ${messageOf(cause)}`);
    }
  }

  async projectNames(): Promise<string[]> {
    if (this.declaredProjects === undefined) throw settingsError('The settings define no projects.');
    this.projects ??= this.loadProjects();
    return Object.keys(await this.projects);
  }

  /** The databases of the protected environments, as far as their settings can be read. */
  private protectedAddresses(roots: readonly Layer[], names: readonly string[]): Address[] {
    return names.flatMap((name) => {
      const layers = roots.flatMap((root) => inEnvironment(root, name));
      const hasOwn = layers.some((layer) => !roots.includes(layer) && 'connection' in layer.values);
      if (!hasOwn || !isProtectedIn(roots, name)) return [];
      try {
        // A fault in `.env` that stops a run in that environment must not take away its server's protection.
        return [chooseConnection(layers, { ...this.flags, values: {} }, { ...this.around, dotenv: undefined }).address];
      } catch {
        return []; // Its variable is not set here, so it cannot be reached either.
      }
    });
  }

  private resolve(project: string | undefined, projects: Named, need: 'database' | 'files'): Config {
    const { top, around, choice } = this;
    if (project !== undefined && !Object.hasOwn(projects, project))
      throw unknown('project', project, Object.keys(projects));
    const roots =
      project === undefined
        ? [top]
        : [
            top,
            {
              ...top,
              values: projects[project] ?? {},
              origin: (key: string) => projectOrigin(top.origin(key), project),
            },
          ];
    const known = [...new Set(roots.flatMap((root) => Object.keys(environmentsOf(root))))];
    const environment = choice.environment ?? known.find((name) => name === DEFAULT_ENVIRONMENT);
    const needsProject = project === undefined && this.declaredProjects !== undefined;
    if (environment !== undefined && !known.includes(environment) && !(needsProject && known.length === 0))
      throw unknown('environment', environment, known);
    const layers = roots.flatMap((root) => inEnvironment(root, environment));
    const config = resolveConfig(layers, this.flags, around, need);
    const isDefault = config.sources.connection === 'default';
    const hasNoFolder =
      config.sources.migrationsDir === 'default' &&
      Object.values(projects).some((settings) => 'migrationsDir' in settings);
    if (needsProject && (isDefault || hasNoFolder || (environment !== undefined && known.length === 0))) {
      throw settingsError(
        `Choose a project with --project, or all of them with --all where the command has it. ${Object.keys(projects).length > 0 ? `The projects are: ${listed(Object.keys(projects))}.` : ''}`.trim(),
      );
    }
    if (isDefault && known.length > 0 && environment !== DEFAULT_ENVIRONMENT) {
      throw environment === undefined
        ? settingsError(`Choose an environment with --env or MIGRATE_ENV. The environments are: ${known.join(', ')}.`)
        : settingsError(`The environment "${environment}" has no connection, and DATABASE_URL is not set.`);
    }
    const guarded = this.protectedAddresses(roots, known);
    const isProtected = config.protected || guarded.some((address) => isSameDatabase(address, config.connection));
    const unchosen = choice.environment === undefined ? known.filter((name) => name !== environment) : [];
    return {
      ...config,
      warnings: [
        ...config.warnings,
        ...nodeEnvWarnings(config, unchosen, environment),
        ...checkDefaultDatabase(config, around),
        ...warnOfLocalDotenv(config, around),
      ],
      environment,
      project,
      protected: isProtected,
      disposable: config.disposable && disposableCovers(config.connection, layers, around),
      protectedNodeEnv: unchosen.find((name) => name === process.env.NODE_ENV && isProtectedIn(roots, name)),
      protectedServers: isProtected && !config.hasNoTarget ? [config.connection, ...guarded] : guarded,
    };
  }

  /** Undefined where the projects have to be asked for first. */
  configAtOnce(): Config | undefined {
    const declared = this.declaredProjects;
    const { project } = this.choice;
    if (project === undefined ? declared !== undefined : typeof declared === 'function') return undefined;
    return this.resolve(project, named(declared, 'projects', 'environments'), 'database');
  }

  /** For `files`, the connection is not looked at, so that its variable need not be set. */
  async config(need: 'database' | 'files' = 'database', project = this.choice.project): Promise<Config> {
    if (project === undefined && typeof this.declaredProjects === 'function') return this.resolve(project, {}, need);
    this.projects ??= this.loadProjects();
    return this.resolve(project, await this.projects, need);
  }

  /** Without a config file or our default folder, the migrations must be another tool's. */
  private toolToCheck({ configFile, migrationsDir, sources }: Config): FoundTool | undefined {
    const { root } = this.around;
    if (configFile) return undefined;
    if (sources.migrationsDir !== 'default') return findTool(root, migrationsDir);
    if (existsSync(migrationsDir)) return libraryInDefaultFolder(root);
    const tool = findTool(root);
    if (!tool) throw noToolFound(root);
    return tool;
  }

  /** The settings for `check`, which needs neither a config file nor a database. */
  async configToCheck(project = this.choice.project, engineFlag?: string): Promise<Config> {
    const { top, flags, around, choice } = this;
    const own = await this.config('files', project);
    const tool = this.toolToCheck(own);
    const knownEngines = [
      ...(tool?.engines ?? []),
      ...(own.engine ? [{ name: own.engine, source: '`engine`' }] : []),
      ...(engineFlag === undefined ? [] : [{ name: engineNamed(engineFlag, '--engine'), source: '--engine' }]),
    ];
    if (!tool && knownEngines.length === 0) return this.config('database', project);
    const layer: Layer = {
      ...top,
      values: { ...(tool && { ...tool.settings, migrationsDir: tool.folder }), ...top.values },
      origin: (key) => (tool && !(key in top.values) ? `${tool.name}'s layout` : top.origin(key)),
    };
    const widened = new Configuration(layer, flags, { ...around, knownEngines }, choice);
    widened.projects = this.projects;
    const config = await widened.config('database', project);
    if (!tool) return config;
    const source =
      agreedEngine(knownEngines)?.source ?? (config.hasNoTarget ? 'DATABASE_URL' : config.sources.connection);
    const found = `Found ${tool.name}'s migrations in ${tool.folder}. The engine is ${config.connection.engine}, according to ${source}.`;
    return { ...config, toolInCharge: tool.name, connectionNotices: [found, ...config.connectionNotices] };
  }
}
