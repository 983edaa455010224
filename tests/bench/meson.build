executable('bench_worker', files('auth.c', 'cost.c', 'main.c', 'rig.c', 'sharing.c'),
  dependencies: [api_dep, libm])
executable('bench_incidents', 'incidents.c', dependencies: history_dep)
