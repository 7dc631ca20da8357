BEGIN { print "y =", 1 + ({{x}} - 1.3) ^ 2 }
