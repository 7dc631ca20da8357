// A tapered steel arm with a hole, 200 mm long, clamped on the left and loaded at its tip.
Point(1) = {0, -{{root}} / 2, 0};
Point(2) = {0, {{root}} / 2, 0};
Point(3) = {200, {{tip}} / 2, 0};
Point(4) = {200, -{{tip}} / 2, 0};
Point(5) = {80, 0, 0};
Point(6) = {80 - {{radius}}, 0, 0};
Point(7) = {80 + {{radius}}, 0, 0};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Circle(5) = {6, 5, 7};
Circle(6) = {7, 5, 6};
Curve Loop(1) = {-4:-1};
Curve Loop(2) = {5, 6};
Plane Surface(1) = {1, 2};
Physical Surface("ARM") = {1};

// Nodes are numbered by point and then by curve, so job.inp knows those of the clamped edge.
Transfinite Curve{1} = 9;
Mesh.CharacteristicLengthMax = 6;
Mesh.ElementOrder = 2;
