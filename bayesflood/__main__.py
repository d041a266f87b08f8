from bayesflood.cli import main

raise SystemExit(main())
